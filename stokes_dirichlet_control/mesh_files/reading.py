"""Mesh files of all supported kinds."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path

from mpi4py import MPI

from .. import validation
from ..errors import InputError, place
from ..mesh.domain import Domain
from ..mesh.triangulation import Triangulation, build_domain
from ..parallel import Comm
from ..stages import stage
from ..text import read_bytes
from .gmsh_program import mesh_script
from .msh import read_msh
from .raw import Block, RawMesh, triangulate
from .xdmf import read_xdmf


def read_mesh(
    path: str | PathLike[str],
    *,
    region: str | int | None = None,
    facets: str | PathLike[str] | None = None,
    scale: float = 1.0,
    comm: Comm = MPI.COMM_WORLD,
) -> Domain:
    """Read a .msh, .xdmf or .geo file on the first rank, and distribute it.

    `region` keeps only the cells of that group. `facets` is a second file that holds the tagged
    edges, as is usual with meshio's XDMF. A .geo file is a script, and Gmsh runs it.
    `scale` multiplies the coordinates.
    """
    scale = validation.positive("mesh.scale", scale)

    def read() -> Triangulation:
        raw = _read_raw(Path(path))
        if facets is not None:
            _add_edges(raw, _read_raw(Path(facets)))
        with _blaming(Path(path)):
            return triangulate(replace(raw, points=scale * raw.points))

    with stage(comm, "read the mesh"):
        return build_domain(comm, read, region)


def _read_raw(path: Path) -> RawMesh:
    data, suffix = read_bytes(path), path.suffix.lower()
    with _blaming(path):
        if suffix == ".geo":
            return read_msh(mesh_script(path), path)
        if suffix in (".xdmf", ".xmf"):
            return read_xdmf(data, path)
        if suffix.startswith(".msh") or b"$MeshFormat" in data[:100]:
            return read_msh(data, path)
        raise InputError("it is not a .msh, .xdmf or .geo file.")


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"Cannot use the mesh {path}: {error}") from None
    except (ValueError, LookupError, TypeError, ArithmeticError) as error:
        # The readers take a file's counts on trust, and NumPy objects when they are wrong.
        raise InputError(f"Cannot use the mesh {path}: it is damaged or cut short.") from error


def _add_edges(raw: RawMesh, other: RawMesh) -> None:
    from scipy.spatial import KDTree

    tree, size = KDTree(raw.points[:, :2]), abs(raw.points).max()
    for block in other.blocks:
        if block.corners == 2:
            ends = other.points[block.nodes[:, :2], :2]
            distances, nodes = tree.query(ends)
            for point in ends[distances > 1e-7 * size][:1]:
                raise InputError(f"mesh.facets: {place(point)} is not a node of the mesh.")
            raw.blocks.append(Block(2, nodes, block.groups))
    raw.names.update({key: name for key, name in other.names.items() if key[0] == 1})
