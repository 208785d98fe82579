"""Flows and symmetries that the discrete solution has exactly, in one table by dimension."""

import numpy as np
import pytest
from helpers import SIDES, cube, duct, graded, largest_gap, problem, rotation, square
from scipy.spatial.transform import Rotation

import stokes_dirichlet_control as sdc

SPACES = ["two-grid", "plane", "space"]
FACES = (*SIDES, "front", "back")
TURN = Rotation.from_rotvec([0.2, -0.3, 0.25]).as_matrix()


def in_space(space, turn=None, **changes):
    """The small problem of that element and dimension, on a graded cube or a turned mesh."""
    if space == "space":
        return duct(cube(change=graded if turn is None else lambda x: x @ turn.T), **changes)
    degrees = 0 if turn is None else np.degrees(np.arctan2(turn[1, 0], turn[0, 0]))
    element = "two-grid" if space == "two-grid" else "taylor-hood"
    return problem(square(4, degrees), element=element, **changes)


def everywhere(space, condition):
    return dict.fromkeys(FACES if space == "space" else SIDES, condition)


LINEAR = ("1 + 2*x - y", "3*x - 2*y"), lambda x, y: (1 + 2 * x - y, 3 * x - 2 * y), (0, 0)
QUADRATIC = (
    ("y^2 + z", "x*z - y", "1 + z - x^2"),
    lambda x, y, z: (y**2 + z, x * z - y, 1 + z - x**2),
    (-2, 0, 2),
)


@pytest.mark.quick
@pytest.mark.parametrize("space", SPACES)
def test_a_flow_of_the_elements_degree_is_reproduced_with_no_estimated_error(space):
    flow, exact, force = QUADRATIC if space == "space" else LINEAR
    terms = {"objective": sdc.Tracking(flow), "regularization": sdc.Energy(1e-2, reference=flow)}
    sides = everywhere(space, sdc.Control())
    solution = sdc.solve(in_space(space, boundaries=sides, force=force, **terms))
    assert largest_gap(solution.velocity, exact) < 1e-7 > largest_gap(solution.control, exact)
    assert solution.objective < 1e-15
    assert sdc.estimate(solution).total < (1e-5 if space == "space" else 1e-6)


PLATES = {
    "plane": (
        {"left": sdc.Velocity(("4*y*(1 - y)", 0)), "top": sdc.Control()},
        {"left": (-4, 0), "right": (0, 0), "top": (2, 2), "bottom": (2, -2)},
        1e-12,
    ),
    "space": (
        {"left": sdc.Velocity(("4*z*(1 - z)", 0, 0)), "front": sdc.Slip(), "back": sdc.Slip()},
        {"left": (-4, 0, 0), "bottom": (2, 0, -2), "walls": (2, 0, 2), "front": (0, -2, 0)},
        1e-10,
    ),
}


@pytest.mark.mpi
@pytest.mark.quick
@pytest.mark.parametrize("space", PLATES)
def test_poiseuille_flow_has_its_exact_fluxes_and_forces(space):
    sides, forces, rounding = PLATES[space]
    flow = sdc.solve(in_space(space, sides=sides, viscosity=0.5)).uncontrolled
    gap = largest_gap(flow.velocity, lambda *x: (4 * x[-1] * (1 - x[-1]), *[0] * (len(x) - 1)))
    assert gap < rounding
    assert largest_gap(flow.pressure, lambda x, *_: (4 * (1 - x),)) < 10 * rounding
    assert flow.flux == pytest.approx(
        dict.fromkeys(flow.flux, 0) | {"left": -2 / 3, "right": 2 / 3}
    )
    for name, force in forces.items():
        assert flow.force[name] == pytest.approx(force, abs=1e-9 if space == "space" else 1e-10)


@pytest.mark.parametrize("space", SPACES)
def test_a_rigid_rotation_exerts_no_force(space):
    rigid = ("z - y", "x - 2*z", "2*y - x") if space == "space" else ("-y", "x")
    case = in_space(space, boundaries=everywhere(space, sdc.Control(lower=rigid, upper=rigid)))
    forces = list(sdc.solve(case).force.values())
    np.testing.assert_allclose(forces, 0, atol=1e-9 if space == "space" else 1e-11)


@pytest.mark.mpi
@pytest.mark.parametrize("space", SPACES[::-1])
@pytest.mark.parametrize("direction", ["normal", "tangential"])
def test_turning_the_problem_changes_nothing(direction, space):
    # On a surface, the bounds of a tangential control are for components along the axes.
    is_bounded = space != "space" or direction == "normal"
    control = sdc.Control(
        direction=direction, **{"lower": -0.2, "upper": 0.1} if is_bounded else {}
    )
    slip, turn = ("top", TURN) if space == "space" else ("bottom", rotation(30))
    controls = dict.fromkeys(["bottom", "front"] if space == "space" else ["top"], control)

    def solved(turn, method):
        sides = {"left": sdc.Velocity(turn[:, 0]), slip: sdc.Slip(), **controls}
        target = turn @ ([2, 0.5, 1] if space == "space" else [2, 1])
        objective = sdc.Tracking(target) + sdc.Vorticity(weight=0.01)
        return sdc.solve(in_space(space, turn, sides=sides, objective=objective), method=method)

    straight = solved(np.eye(len(turn)), "direct")
    assert straight.active_lower + straight.active_upper > 0 or not is_bounded
    for method in ("direct", "iterative", "reference"):
        turned = solved(turn, method)
        assert turned.objective == pytest.approx(straight.objective, rel=1e-10)
        assert sdc.estimate(turned).total == pytest.approx(sdc.estimate(straight).total, rel=1e-6)
        tight = [slip, *(controls if direction == "tangential" else ())]
        assert max(abs(turned.flux[name]) for name in tight) < 1e-12
