"""The ParaView files, as VTK reads them."""

import json

import numpy as np
import pytest
import pyvista
from dolfinx.mesh import create_unit_cube, create_unit_square
from helpers import COMM, duct, gathered, problem
from vtkmodules.vtkFiltersGeometry import vtkUnstructuredGridGeometryFilter

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.plot.scene import Scene

each_kind = pytest.mark.parametrize(
    ("dim", "element"), [(2, "two-grid"), (2, "taylor-hood"), (3, "taylor-hood")]
)
# The mean of a field over a facet from its nodes, by VTK's code: exact for each kind of facet.
MEANS = {3: [1, 1], 21: [1, 1, 4], 22: [0, 0, 0, 1, 1, 1]}


def plain_flow(dim, element):
    """On DOLFINx's own meshes, half of whose cells are left-handed."""
    mesh = create_unit_square(COMM, 3, 3) if dim == 2 else create_unit_cube(COMM, 2, 2, 2)
    sides = {
        "left": sdc.Velocity(("y*(1 - y)", 0, 0)[:dim], where="x < 1e-9"),
        "right": sdc.Outflow(where="x > 0.999"),
        "walls": sdc.Wall(where="otherwise"),
    }
    return sdc.Problem(sdc.wrap_mesh(mesh), boundaries=sides, element=element)


def optimum(dim, element):
    return (problem if dim == 2 else duct)(element=element)


def signed_sizes(grid):
    if grid.get_cell(0).dimension == 3:
        return grid.compute_cell_sizes()["Volume"]
    a, b, c = np.moveaxis([cell.points[:3] for cell in grid.cell], 1, 0)
    return np.cross(b - a, c - a)[:, 2] / 2  # VTK's areas have no sign.


def facets(grid):
    """VTK's own faces of the grid, or edges of its cells. Those inside come in opposite pairs."""
    if grid.get_cell(0).dimension == 3:
        surface = vtkUnstructuredGridGeometryFilter(input_data=grid)
        surface.Update()
        grid = pyvista.wrap(surface.GetOutput())
        return grid, list(grid.cell)
    return grid, [edge for cell in grid.cell for edge in cell.edges]


def flux(grid, x):
    """Out through the side at this x, with the normals that the order of the nodes gives."""
    (surface, cells), total = facets(grid), 0.0
    for cell in (cell for cell in cells if np.allclose(cell.points[:, 0], x)):
        sides = cell.points[1:] - cell.points[0]
        normal = np.cross(sides[0], sides[1] / 2 if cell.dimension == 2 else (0, 0, 1))
        velocities = surface["velocity"][cell.point_ids]
        total += normal @ np.average(velocities, axis=0, weights=MEANS[cell.type])
    return total


@pytest.mark.mpi
@pytest.mark.parametrize("make", [plain_flow, optimum])
@each_kind
def test_vtk_finds_the_true_volume_fluxes_and_fields(folder, dim, element, make):
    solution = sdc.run(make(dim, element), folder, max_levels=2, plots=False)
    reader = pyvista.get_reader(folder / "solution.pvd")
    for level in json.loads((folder / "summary.json").read_text())["levels"]:
        reader.set_active_time_value(level["level"])
        grid = reader.read()[0]
        assert signed_sizes(grid).min() > 0
        assert grid.integrate_data()[{2: "Area", 3: "Volume"}[dim]] == pytest.approx(1, rel=1e-12)
        for x, side in enumerate(("left", "right")):
            assert flux(grid, x) == pytest.approx(level["flux"][side], rel=1e-12)

    weights = np.random.default_rng(0).dirichlet(np.full(dim + 1, 3), (solution.domain.owned, 1))
    points = np.pad((weights @ solution.domain.corners())[:, 0], ((0, 0), (0, 3 - dim)))
    samples = pyvista.PolyData(gathered(points)).sample(grid, tolerance=1e-12)
    fields = {name: getattr(solution, name) for name in ("velocity", "pressure")}
    for name, field in (fields | {"indicators": sdc.estimate(solution).indicators}).items():
        expected = gathered(field.eval(points, np.arange(len(points), dtype=np.int32)))
        found = samples[name].reshape(len(expected), -1)[:, :dim]
        # In a quadratic tetrahedron, VTK finds a point only to four digits.
        precision = 1e-4 * np.abs(expected).max() if dim == 3 else 1e-9
        np.testing.assert_allclose(found, expected, atol=precision)


@pytest.mark.quick
@each_kind
def test_the_pictures_get_positive_cells_and_an_outward_boundary(dim, element):
    scene = Scene.of(sdc.solve(plain_flow(dim, element)))
    for grid in (scene.grid, scene.coarse):
        assert signed_sizes(grid).min() > 0
    corners = scene.grid.points[scene.outer_children]
    sides = corners[:, 1:] - corners[:, :1]
    normals = np.cross(sides[:, 0], sides[:, -1] / 2 if dim == 3 else (0, 0, 1))
    outwards = np.vecdot(normals, corners.mean(axis=1) - 0.5)
    assert outwards.min() > 0 and outwards.sum() == pytest.approx(dim)
