"""Slip walls have the true shear stress: none, or that of Navier's law."""

import pytest
from helpers import annulus, cube, largest_gap, problem, square

import stokes_dirichlet_control as sdc

pytestmark = pytest.mark.mpi


def ring(inner, outer, **more):
    return sdc.Problem(annulus(), boundaries={"inner": inner, "outer": outer}, **more)


@pytest.mark.quick
@pytest.mark.parametrize("method", ["direct", "iterative"])
@pytest.mark.parametrize("element", ["two-grid", "taylor-hood"])
def test_inside_a_free_circle_all_turns_as_one_body(element, method):
    case = ring(sdc.Velocity(("-y", "x"), curve="auto"), sdc.Slip(curve="auto"), element=element)
    assert largest_gap(sdc.solve(case, method=method).velocity, lambda x, y: (-y, x)) < 1e-9


@pytest.mark.parametrize("density", [0, 2])
def test_naviers_law_on_a_circle(density):
    """u = ar + b/r has the shear stress −2μb/r², so b = 8/7 and a = −1/7."""
    wall = sdc.Slip(curve="auto", slip_length=0.5)
    spin = sdc.Velocity(("-y", "x"), curve="auto")
    case, errors = ring(spin, wall, element="taylor-hood", viscosity=3, density=density), []
    for _ in range(3):
        errors.append(abs(sdc.solve(case).at([0, 1.5])[0] + 8 / 7 / 1.5 - 1.5 / 7))
        case = sdc.refine(case)
    assert errors[2] < errors[0] / 10
    assert errors[2] < 2e-3  # The gap between facet and circle.


@pytest.mark.parametrize("dim", [2, 3])
def test_a_developed_inflow_slips_as_its_walls_do(dim):
    walls = {"top": sdc.Slip(slip_length=0.25), "bottom": sdc.Slip(slip_length=0.25)}
    walls |= {"front": sdc.Slip(), "back": sdc.Slip()} if dim == 3 else {}
    boundaries = {"left": sdc.Velocity(inflow=1 / 6 + 1 / 4), "right": sdc.Outflow(), **walls}
    case = sdc.Problem(
        square() if dim == 2 else cube(), boundaries=boundaries, element="taylor-hood"
    )
    solution = sdc.solve(case)
    assert (
        largest_gap(solution.velocity, lambda *x: (x[-1] * (1 - x[-1]) + 0.25, 0, 0)[:dim]) < 1e-9
    )
    assert solution.mean_pressure["left"] == pytest.approx(2)


def test_a_ring_that_slips_all_round_has_no_unique_flow():
    free = sdc.Slip(curve="auto")
    with pytest.raises(sdc.InputError, match="not unique, because nothing stops it from turning"):
        sdc.solve(ring(free, free, force=("-y", "x")))
    rubbing = ring(free, sdc.Slip(curve="auto", slip_length=1), force=("-y", "x"))
    # The wall's torque 2π·2·2·u balances the force's 15π/2.
    assert sdc.solve(sdc.refine(rubbing)).at([2, 0])[1] == pytest.approx(15 / 16, rel=0.02)


@pytest.mark.parametrize("length", [0, -1, "x", True])
def test_a_bad_slip_length_is_refused(length):
    with pytest.raises(sdc.InputError, match=r"boundary\.bottom\.slip_length"):
        problem(sides={"bottom": sdc.Slip(slip_length=length)})
