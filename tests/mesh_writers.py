"""Small meshes, and files of them in many formats."""

import gzip
import subprocess
import sys

import meshio
import numpy as np
import pyvista
from helpers import COMM
from vtkmodules.vtkIOXdmf2 import vtkXdmfWriter

from stokes_dirichlet_control.examples.meshing import (
    squares,
    the_rest,
    with_groups,
)
from stokes_dirichlet_control.mesh.triangulation import Triangulation, build_domain
from stokes_dirichlet_control.support.parallel import on_root

NAMES = ["inlet", "outlet", "floor", "roof"]
TESTS = [lambda x, y: x == 0, lambda x, y: x == 1, lambda x, y: y == 0, the_rest]
MESH = with_groups(*squares(4), dict(zip(NAMES, TESTS)))
POINTS, CELLS = np.pad(MESH.points, ((0, 0), (0, 1))), MESH.cells
LINES = np.concatenate(list(MESH.facets.values()))
TAGS = np.repeat([1, 2, 3, 4], 4)
EAST = 5 + (POINTS[CELLS].mean(axis=1)[:, 0] > 0.5)
SIDES = np.sort(np.sort(CELLS)[:, [[1, 2], [0, 2], [0, 1]]]).reshape(-1, 2)


def tag_of(edges, otherwise=0):
    known = dict(zip(map(tuple, LINES.tolist()), TAGS.tolist()))
    return np.array([known.get(tuple(sorted(edge)), otherwise) for edge in edges.tolist()])


def with_meshio(path, array="gmsh:physical", **options):
    # Half of the floor runs backwards, which Gmsh tells by the sign.
    tags = np.where((np.arange(16) // 2 == 4) & (array == "gmsh:physical"), -TAGS, TAGS)
    data = {array: [EAST, abs(tags) if path.suffix in (".mesh", ".meshb", ".vol") else tags]}
    meshio.write(
        path, meshio.Mesh(POINTS, [("triangle", CELLS), ("line", LINES)], {}, data), **options
    )


def with_gmsh(path):
    mesh = meshio.Mesh(POINTS, [("triangle", CELLS), ("line", LINES)])
    mesh.cell_data = dict.fromkeys(["gmsh:physical", "gmsh:geometrical"], (EAST, TAGS))
    mesh.field_data = {name: [tag, 1] for tag, name in enumerate(NAMES, 1)} | {"east": [6, 2]}
    meshio.write(path.with_name("source.msh"), mesh, "gmsh22", binary=False)
    script = "import sys, gmsh; gmsh.initialize(); gmsh.open(sys.argv[1]); gmsh.write(sys.argv[2])"
    line = [sys.executable, "-c", script, path.with_name("source.msh"), path]
    subprocess.run(line, check=True, capture_output=True, timeout=60)


def with_paraview(path, blocks=False):
    with_meshio(path.with_suffix(".vtu"), "id")
    grid = pyvista.read(path.with_suffix(".vtu"))
    grid["id"] = grid["id"].astype(np.int32)
    west = grid.cell_centers().points[:, 0] < 0.5
    writer = vtkXdmfWriter()
    writer.SetFileName(str(path))
    writer.SetLightDataLimit(10_000)
    halves = pyvista.MultiBlock([grid.extract_cells(west), grid.extract_cells(~west)])
    writer.SetInputData(halves if blocks else grid)
    writer.Write()


def item(values):
    values = np.reshape(values, (len(values), -1))
    size, text = " ".join(map(str, values.shape)), " ".join(map(str, values.ravel()))
    return f'<DataItem Dimensions="{size}" Format="XML">{text}</DataItem>'


def legacy_xdmf(path):
    """Every grid is called "mesh", and every edge has a tag."""
    edges = np.unique(SIDES, axis=0)
    tags = tag_of(edges).astype(np.uint64) - (tag_of(edges) == 0).astype(np.uint64)
    grid = (
        '<Grid Name="mesh" GridType="Uniform"><Topology TopologyType="{}">{}</Topology>{}'
        '<Attribute Name="f" Center="Cell">{}</Attribute></Grid>'
    )
    geometry = f'<Geometry GeometryType="XY">{item(POINTS[:, :2])}</Geometry>'
    same = '<Geometry Reference="XML">/Xdmf/Domain/Grid/Geometry</Geometry>'
    grids = grid.format("Triangle", item(CELLS), geometry, item(EAST))
    grids += grid.format("PolyLine", item(edges), same, item(tags))
    path.write_text(f"<Xdmf><Domain>{grids}</Domain></Xdmf>")


def dolfin_xml(path, facets):
    def rows(tag, **columns):
        cells = [
            " ".join(f'{k}="{v}"' for k, v in zip(columns, row)) for row in zip(*columns.values())
        ]
        return "".join(f'<{tag} index="{index}" {own}/>' for index, own in enumerate(cells))

    def function(end, dim, values):
        text = f'<mesh_function dim="{dim}">{rows("entity", value=values)}</mesh_function>'
        path.with_name(f"mesh_{end}_region.xml").write_text(f"<dolfin>{text}</dolfin>")

    inside = ""
    if facets == "inside":
        (own,) = tag_of(SIDES).nonzero()
        edges = rows("value", cell_index=own // 3, local_entity=own % 3, value=tag_of(SIDES)[own])
        cells = rows("value", cell_index=range(32), local_entity=[0] * 32, value=EAST)
        collection = '<mesh_value_collection dim="{}">{}</mesh_value_collection>'
        inside = f"<domains>{collection.format(1, edges)}{collection.format(2, cells)}</domains>"
    else:
        edges, first = np.unique(SIDES, axis=0, return_index=True)
        function("facet", 1, tag_of(edges if facets == "sorted" else edges[first.argsort()]))
        function("physical", 2, EAST)
    text = (
        f'<dolfin><mesh celltype="triangle" dim="2"><vertices>'
        f"{rows('vertex', x=POINTS[:, 0], y=POINTS[:, 1])}</vertices><cells>"
        f"{rows('triangle', **dict(zip(['v0', 'v1', 'v2'], CELLS.T)))}"
        f"</cells>{inside}</mesh></dolfin>"
    ).encode()
    path.write_bytes(gzip.compress(text) if path.suffix == ".gz" else text)


def freefem(path):
    tables = [[[25, 32, 16]], POINTS, np.c_[CELLS + 1, EAST], np.c_[LINES + 1, TAGS]]
    path.write_text("".join(" ".join(map(str, row)) + "\n" for own in tables for row in own))


def exodus(path):
    import netCDF4

    order = np.argsort(EAST, kind="stable")
    blocks = [("triangle", own) for own in np.split(CELLS[order], 2)]
    meshio.write(path, meshio.Mesh(POINTS[:, :2], blocks))
    tags = tag_of(CELLS[order][:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2)).reshape(-1, 3)
    with netCDF4.Dataset(path, "a") as file:
        file["eb_prop1"][:] = 5, 6
        file.createDimension("num_side_sets", 4)
        file.createVariable("ss_prop1", "i4", "num_side_sets")[:] = 1, 2, 3, 4
        names = file.createVariable("ss_names", "S1", ("num_side_sets", "len_string"))
        names[:] = np.array(NAMES, dtype="S33").view("S1").reshape(4, 33)
        for tag in (1, 2, 3, 4):
            for key, values in zip(("elem", "side"), np.nonzero(tags == tag)):
                file.createVariable(f"{key}_ss{tag}", "i4", "num_side_sets")[:] = values + 1


def node_sets(path):
    sets = {name: np.unique(LINES[tag == TAGS]) for tag, name in enumerate(NAMES, 1)}
    cell_sets = {"east": [np.flatnonzero(EAST == 6)]}
    meshio.write(
        path, meshio.Mesh(POINTS, [("triangle", CELLS)], point_sets=sets, cell_sets=cell_sets)
    )


RUN_GMSH = "import sys, gmsh; gmsh.initialize(sys.argv, run=True)"


def write(path, text):
    on_root(COMM, lambda: path.write_text(text))
    return path


def gmsh(folder, script, options="-2"):
    line = [
        sys.executable,
        "-c",
        RUN_GMSH,
        write(folder / "in.geo", script + "\n"),
        *options.split(),
    ]
    on_root(
        COMM,
        lambda: subprocess.run(
            [*line, "-o", folder / "out.msh"], check=True, capture_output=True, timeout=60
        ),
    )
    return folder / "out.msh"


def block(n, size=(1, 1), at=(0, 0)):
    points, triangles = squares(n)
    return points * size + at, triangles


def together(*meshes, change=lambda points: points):
    starts = np.cumsum([0, *(len(points) for points, _ in meshes)])
    points = change(np.concatenate([points for points, _ in meshes]))
    triangles = np.concatenate([cells + start for (_, cells), start in zip(meshes, starts)])
    return build_domain(COMM, lambda: Triangulation(points, triangles))
