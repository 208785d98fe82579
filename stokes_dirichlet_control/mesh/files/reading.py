"""Mesh files of all supported kinds."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import chain
from os import PathLike
from pathlib import Path

import numpy as np
from mpi4py import MPI

from ...support import validation
from ...support.arrays import in_space
from ...support.errors import InputError, place
from ...support.parallel import Comm
from ...support.stages import stage
from ...support.text import read_bytes
from ..axis import with_axis
from ..domain import Domain
from ..triangulation import Triangulation, build_domain
from . import vtk
from .abaqus import read_abaqus
from .dolfin_xml import read_dolfin_xml
from .exodus import read_exodus
from .freefem import is_freefem, read_freefem
from .gmsh_program import read_with_gmsh
from .medit import read_medit
from .meshio_formats import FORMATS, read_with_meshio
from .msh import read_msh
from .nastran import read_nastran
from .netgen import read_netgen
from .raw import RawMesh, coinciding, renumbered
from .splitting import triangulate
from .su2 import read_su2
from .tecplot import read_tecplot
from .text import record
from .xdmf import read_xdmf

_XML = (".xml", ".xml.gz")
_READERS = {
    (".geo", ".geo_unrolled", ".unv", ".cgns"): read_with_gmsh,
    (".xdmf", ".xmf"): read_xdmf,
    _XML: read_dolfin_xml,
    vtk.ENDINGS: vtk.read_vtk,
    (".inp",): read_abaqus,
    (".e", ".exo", ".ex2", ".g"): read_exodus,
    (".mesh",): read_medit,
    (".bdf", ".nas", ".fem"): read_nastran,
    (".vol", ".vol.gz"): read_netgen,
    (".su2",): read_su2,
    (".dat", ".tec"): read_tecplot,
    tuple(FORMATS): read_with_meshio,
}
# By a pattern for the path, the formats that have to be converted first.
_FOREIGN = {
    r"\.(h5|hdf5)$": "it is HDF5, as legacy DOLFIN writes. Give the .xdmf file that describes it, "
    "or read it in DOLFIN with HDF5File and write the mesh and its tags with XDMFFile.",
    r"polyMesh(/\w+(\.gz)?)?$|\.foam$": "it is an OpenFOAM polyMesh. If it has no general "
    "polyhedra, run foamToVTK and give its internal.vtu; else mesh the geometry with Gmsh.",
    r"\.mph(txt|bin)?$": "it is in COMSOL's format. Export the mesh as NASTRAN (.nas), with its "
    "boundary elements and its geometric entity information.",
}


def read_mesh(
    path: str | PathLike[str],
    *,
    region: str | int | None = None,
    facets: str | PathLike[str] | None = None,
    scale: float = 1.0,
    axis: str | None = None,
    comm: Comm = MPI.COMM_WORLD,
) -> Domain:
    """Read a mesh file on the first rank, and distribute it.

    Args:
        path: The file. Gmsh meshes a .geo script, unless that would run or write anything.
        region: Keeps only the cells of this group.
        facets: A second file that holds the tagged facets, as is usual with meshio's XDMF.
        scale: Multiplies the coordinates.
        axis: "x" or "y", if the mesh is half a section of a body of revolution about that.
        comm: The ranks that share the mesh.
    """
    scale = validation.positive("mesh.scale", scale)

    def read() -> Triangulation:
        raw = _read_raw(Path(path)) if facets is None else _read_pair(Path(path), Path(facets))
        with _blaming(Path(path)):
            return triangulate(replace(raw, points=scale * raw.points))

    with stage(comm, "read the mesh"):
        domain = with_axis(build_domain(comm, read, region), axis)
    return replace(domain, files=[Path(own).absolute() for own in (path, facets) if own])


def _read_raw(path: Path) -> RawMesh:
    _refuse_foreign(path)
    data = read_bytes(path)
    with _blaming(path):
        for endings, read in _READERS.items():
            if path.name.lower().endswith(endings) and b"$MeshFormat" not in data[:20]:
                return read(data, path)
        if is_freefem(data):
            return read_freefem(data, path)
        if data.lstrip().startswith(b"("):
            raise InputError("it is in Fluent's format. Export it as Abaqus, Nastran or Exodus.")
        if path.suffix.lower().startswith(".msh") or b"$MeshFormat" in data[:100]:
            return read_msh(data, path)
        raise InputError(f"its ending is none of .msh, {', '.join(chain(*_READERS))}.")


def _refuse_foreign(path: Path) -> None:
    with suppress(OSError):  # The folder of an OpenFOAM case stands for its mesh.
        inside = path / "polyMesh", path / "constant" / "polyMesh"
        path = next(filter(Path.is_dir, inside), path)
    for pattern, advice in _FOREIGN.items():
        if re.search(pattern, path.as_posix(), re.IGNORECASE):
            raise InputError(f"Cannot use the mesh {path}: {advice}")


def _read_pair(path: Path, facets: Path) -> RawMesh:
    if facets.name.lower().endswith(_XML):  # Its tags refer to the mesh's cells.
        data = read_bytes(path)
        with _blaming(path):
            return read_dolfin_xml(data, path, [facets])
    raw, tags = _read_raw(path), _read_raw(facets)
    blocks = [block for block in tags.blocks if block.shape.dim == raw.dim - 1]
    if not any(block.groups for block in blocks):
        raise InputError(f"mesh.facets: {facets} has no tagged facets.")
    if len(tags.points):
        known, points = (in_space(mesh.points[:, : raw.dim]) for mesh in (raw, tags))
        numbers = coinciding(known, points, 2e-7 * np.abs(known).max())
        with _blaming(facets):
            blocks = [replace(b, nodes=b.nodes[:, : b.shape.corners]) for b in blocks]
            used = np.concatenate([block.nodes.ravel() for block in blocks])
            lost, blocks = points[used[numbers[used] < 0], : raw.dim], renumbered(blocks, numbers)
        if len(lost):
            raise InputError(f"mesh.facets: {place(lost[0])} is not a node of the mesh.")
    names = {key: name for key, name in tags.names.items() if key[0] == raw.dim - 1}
    return replace(raw, blocks=raw.blocks + blocks, names=raw.names | names)


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    try:
        with record("it"):
            yield
    except InputError as error:
        raise InputError(f"Cannot use the mesh {path}: {error}") from error.__cause__
