"""What is particular to tetrahedra: creases, refinement, and the iterative solver."""

from dataclasses import replace

import dolfinx.mesh
import numpy as np
import pytest
import pyvista
from dolfinx import fem
from helpers import COMM, cube, duct, gathered, graded, largest_gap, rate
from mpi4py import MPI
from scipy.spatial.transform import Rotation

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.mesh.simplex import edge_lengths, signed_volumes
from stokes_dirichlet_control.support.parallel import on_root

TURN = Rotation.from_rotvec([0.2, -0.3, 0.25]).as_matrix()


@pytest.mark.mpi
@pytest.mark.parametrize("size", [1, 1e-5])
def test_fluid_slips_along_the_creases_of_a_duct(size):
    stream = TURN[:, 0]
    middle = size * TURN @ [[0], [0.5], [0.5]]
    held = {"where": lambda x: np.linalg.norm(x - middle, axis=0) < 0.15 * size}
    sides = {
        "left": sdc.Velocity(stream),
        "patch": sdc.Control(lower=stream, upper=stream, **held),
        "bottom": sdc.Slip(),
        "walls": sdc.Slip(where="otherwise"),
    }
    solution = sdc.solve(duct(cube((2, 3, 3), lambda points: size * points @ TURN.T), sides=sides))
    assert largest_gap(solution.velocity, lambda x, y, z: tuple(stream)) < 1e-9


@pytest.mark.parametrize("upper", [0.1, (0.2, 0.05, -9)])
def test_tangential_bounds_hold_for_the_axes_along_the_wall(upper):
    tangential = sdc.Control(direction="tangential", upper=upper)
    vector = sdc.Control(lower=(-np.inf, -np.inf, 0), upper=(*np.broadcast_to(upper, 3)[:2], 0))
    first, second = (sdc.solve(duct(sides={"bottom": own})) for own in (tangential, vector))
    assert first.active_upper > 0
    np.testing.assert_allclose(first.control_nodes.control, second.control_nodes.control, atol=1e-7)


@pytest.mark.parametrize("method", ["auto", "direct", "reference"])
def test_units_do_not_matter(method):
    def control(length, speed):
        y, z = f"(y/{length})", f"(z/{length})"
        sides = {
            "left": sdc.Velocity((f"{speed}*{y}*(1 - {y})*{z}*(1 - {z})", 0, 0)),
            "bottom": sdc.Control(upper=(0.5 * speed,) * 3),
            "right": sdc.Wall(),
        }
        terms = {
            "objective": sdc.Tracking((speed, 0, 0)),
            "regularization": sdc.Energy(1e-2 * length**2),
        }
        case = duct(cube(change=lambda points: length * graded(points)), sides=sides, **terms)
        return sdc.solve(case, method=method).control_nodes.control / speed

    np.testing.assert_allclose(control(1e-5, 1e-3), control(1, 1), atol=1e-7)


def test_given_fluxes_that_balance_solve():
    sides = {
        "right": sdc.Velocity(("pi^2/9*sin(pi*y)*sin(pi*z)", 0, 0)),
        "bottom": sdc.Control(direction="tangential"),
    }
    flux = sdc.solve(duct(cube(change=graded), sides=sides)).flux
    assert flux["right"] == pytest.approx(4 / 9, rel=1e-5)
    assert sum(flux.values()) == pytest.approx(0, abs=1e-12) == flux["bottom"]
    with pytest.raises(sdc.InputError, match="do not balance"):
        sdc.solve(duct(sides=sides | {"right": sdc.Velocity((0.445, 0, 0))}))


@pytest.mark.mpi
def test_the_path_does_not_depend_on_the_rank_count_or_on_resuming(folder):
    alone = list(sdc.adapt(duct(cube(comm=MPI.COMM_SELF)), theta=0.6, max_levels=4))
    sdc.run(duct(), folder, theta=0.6, max_levels=2, plots=False)
    resumed = sdc.run(duct(), folder, theta=0.6, max_levels=4, plots=False, resume=True)
    assert resumed.dofs == alone[-1].dofs
    assert resumed.objective == pytest.approx(alone[-1].objective, rel=1e-10)
    np.testing.assert_equal(vars(sdc.load(folder).control_nodes), vars(resumed.control_nodes))
    titles = on_root(COMM, (folder / "control.csv").read_text)
    assert titles.startswith("boundary,x,y,z,control_x,control_y,control_z,multiplier_x")
    assert "force_bottom_z" in on_root(COMM, (folder / "history.csv").read_text)

    grid = pyvista.read(folder / "levels" / "level-003.pvtu")
    nodes, cells = grid.points[grid.cells_dict[24]], grid.cells_dict[24]
    ends = [[0, 1], [1, 2], [2, 0], [0, 3], [1, 3], [2, 3]]  # As VTK defines its quadratic cell.
    np.testing.assert_allclose(nodes[:, 4:], nodes[:, ends].mean(axis=2), atol=1e-15)
    assert len(cells) == resumed.domain.cells
    places = resumed.velocity.function_space.tabulate_dof_coordinates()
    nearest = np.linalg.norm(places[:, None] - grid.points, axis=2).argmin(axis=1)
    np.testing.assert_allclose(
        grid["velocity"][nearest].ravel(), resumed.velocity.x.array, atol=1e-15
    )


def qualities(domain):
    corners = gathered(domain.corners())
    return np.abs(signed_volumes(corners)) / edge_lengths(corners).max(axis=1) ** 3 * 72**0.5


def test_twenty_refinements_at_a_reentrant_edge_keep_the_cells_in_shape():
    def bent(points):
        return points + 0.2 * (points[:, ::-1] * (1 - points[:, ::-1]) * (0.5 - points) * points)

    case = duct(cube(change=bent, inside=lambda x, y, z: (x > 0.5) | (z > 0.5)))
    worst, area = [qualities(case.domain).min()], case.domain.facets().area.sum()
    for _ in range(20):
        corners = case.domain.corners()
        on_edge = (np.abs(corners[:, :, ::2] - 0.5).max(axis=2) < 1e-12) & (corners[:, :, 1] < 0.1)
        case = sdc.refine(case, np.flatnonzero(on_edge.any(axis=1)))
        worst.append(qualities(case.domain).min())
    assert min(worst[10:]) > 0.9 * min(worst[:10]) > worst[0] / 4
    assert case.domain.facets().area.sum() == pytest.approx(area, rel=1e-12)


@pytest.mark.slow
def test_the_exact_example_converges_with_both_bounds_active():
    levels = list(sdc.adapt(sdc.examples.contact_3d(6), theta=0.7, max_dofs=50_000))
    dofs, errors = np.array([(level.dofs, level.error["total"]) for level in levels]).T
    ratios = [level.estimator.total for level in levels] / errors
    assert rate(dofs, errors) >= 0.6
    assert errors[-1] < 0.25
    assert ratios.max() < 1.5 * ratios.min()
    assert levels[-1].solution.active_lower > 0 < levels[-1].solution.active_upper


def test_inner_iterations_grow_neither_with_the_mesh_nor_with_the_length():
    def iterations(n, length):
        domain = cube((n * length, n, n), lambda points: points * (length, 1, 1))
        sides = {"bottom": sdc.Control(where="z < 1e-9 and x < 1")}
        return sdc.solve(duct(domain, sides=sides)).linear_iterations

    coarse = iterations(3, 1)
    assert max(iterations(8, 1), iterations(3, 40)) <= 1.3 * coarse < 40


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("counts", "sides"), [((8, 8, 8), (1, 1, 0.1)), ((2, 10, 10), (2, 1, 1))], ids=["flat", "long"]
)
def test_cells_of_ten_to_one_take_few_inner_iterations(counts, sides):
    domain = cube(counts, lambda points: points * sides)
    given = {"left": sdc.Velocity((f"y*(1 - y)*z*({sides[2]} - z)", 0, 0))}
    assert sdc.solve(duct(domain, sides=given)).linear_iterations <= 60


@pytest.mark.mpi
def test_a_flat_duct_takes_about_as_many_steps_as_with_exact_gradients():
    """There a flow with a small residual can have a large error, which the model would learn."""
    flat = cube((7, 7, 7), lambda points: points * (1, 1, 0.1))
    case = duct(flat, sides={"left": sdc.Velocity(inflow=0.01)})
    exact, rough = (sdc.solve(case, method=method) for method in ("direct", "iterative"))
    assert rough.iterations <= exact.iterations + 6


@pytest.mark.mpi
def test_a_dolfinx_mesh_and_its_functions():
    mesh = dolfinx.mesh.create_unit_cube(COMM, 2, 2, 2)
    target = fem.Function(fem.functionspace(mesh, ("P", 2, (3,))))
    target.interpolate(lambda x: (1 - x[2], x[0] * x[1], 0 * x[0]))
    sides = {
        "left": lambda x: x[0] == 0,
        "right": lambda x: x[0] == 1,
        "bottom": lambda x: x[2] == 0,
    }
    written = duct(sdc.wrap_mesh(mesh, boundaries=sides))
    given = replace(written, objective=sdc.Tracking(target))
    assert sdc.solve(given).objective == pytest.approx(sdc.solve(written).objective, rel=1e-10)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"element": "two-grid"}, "not known to be stable on tetrahedra"),
        ({"force": (1, 0)}, "flow.force must be a list of three"),
        ({"sides": {"walls": sdc.Wall(where="z > 0.9")}}, r"the face from \(0, 0, 0\) over"),
    ],
)
def test_mistake_is_named(changes, message):
    with pytest.raises(sdc.InputError, match=message):
        duct(**changes)


@pytest.mark.mpi
@pytest.mark.parametrize("method", ["iterative", "direct", "reference"])
def test_a_duct_too_coarse_for_any_flow_is_not_called_solved(method):
    """One cell across, Taylor–Hood has more pressures than the velocities can satisfy."""
    case = duct(cube((2, 1, 1)), sides={"left": sdc.Velocity(inflow=1)})
    with pytest.raises(sdc.SolveError, match=r"mesh\.refine"):
        sdc.solve(case, method=method)
    assert sdc.solve(sdc.refine(case), method=method).flux["left"] == pytest.approx(-1)
