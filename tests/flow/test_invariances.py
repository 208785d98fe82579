"""A flow does not depend on how its problem is written down."""

import logging
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pytest
from helpers import COMM, INPUTS, largest_gap, needs_gmsh, square
from hypothesis import given, settings
from hypothesis import strategies as st
from mpi4py import MPI
from scipy.spatial.transform import Rotation

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.examples.meshing import boxes, the_rest, with_groups
from stokes_dirichlet_control.mesh.triangulation import build_domain

ELEMENTS = ["two-grid", "taylor-hood"]


@dataclass(frozen=True)
class Spelling:
    """Units of length, speed and viscosity. All else is given in those units."""

    length: float = 1.0
    speed: float = 1.0
    viscosity: float = 1.0
    shift: float = 0.0
    angle: float = 0.0
    level: float = 0.0
    gravity: float = 0.0
    is_shared: bool = False  # By all ranks.


def powers(lowest, highest):
    return st.integers(lowest, highest).map(lambda k: 1.7 * 10.0**k)


SPELLINGS = st.builds(
    Spelling,
    length=powers(-6, 3),
    speed=powers(-6, 2),
    viscosity=powers(-5, 4),
    shift=powers(-1, 3),
    angle=st.floats(0.1, 6),
    level=powers(3, 8),
    gravity=powers(1, 6),
    is_shared=st.just(True),
)


def branching(spelling, dim, element, reynolds, controlled):
    """A graded box whose inflow leaves by two outlets at different pressures."""
    s, ticks = spelling, np.linspace(0, 1, 7 if dim == 2 else 4) ** 1.3
    axis = (0, 0, 1) if dim == 2 else (0.6, 0, 0.8)
    turn = Rotation.from_rotvec(s.angle * np.array(axis)).as_matrix()[:dim, :dim]
    groups = {
        "inlet": lambda *x: x[0] == 0,
        "end": lambda *x: x[0] == 1,
        "side": lambda *x: (x[1] == 1) & (x[0] > 0.3) & (x[0] < 0.7),
        "floor": lambda *x: x[1] == 0,
        "walls": the_rest,
    }
    mesh = with_groups(*boxes([ticks] * dim), groups)
    points = s.length * (mesh.points @ turn.T + s.shift)
    stress = s.viscosity * s.speed / s.length
    force = s.gravity * stress / s.length * np.array([0.3, -1, 0.2])[:dim]
    head = " + ".join(f"{f:.17g}*({x} - {s.shift * s.length!r})" for f, x in zip(force, "xyz"))
    jets = sdc.Control(direction="normal", lower=-0.1 * s.speed, upper=0.05 * s.speed)
    return sdc.Problem(
        build_domain(COMM if s.is_shared else MPI.COMM_SELF, lambda: replace(mesh, points=points)),
        boundaries={
            "inlet": sdc.Velocity(inflow=s.speed * s.length ** (dim - 1)),
            "end": sdc.Pressure(f"{s.level * stress!r} + {head}"),
            "side": sdc.Pressure(f"{(s.level - 3) * stress!r} + {head}"),
            "floor": jets if controlled else sdc.Wall(),
            "walls": sdc.Wall(),
        },
        objective=sdc.Tracking(s.speed * turn[:, 0]),
        regularization=sdc.Energy(1e-3 * s.length**2) if controlled else None,
        viscosity=s.viscosity,
        density=reynolds * stress / s.speed**2,
        force=force,
        element=element,
    )


def figures(spelling, dim, *setting, method):
    """Without their units."""
    solution = sdc.solve(branching(spelling, dim, *setting), method=method)
    rate = spelling.speed * spelling.length ** (dim - 1)
    energy = spelling.speed**2 * spelling.length**dim
    estimate = sdc.estimate(solution).state / np.sqrt(energy) * spelling.length
    exact = [*(own / rate for own in solution.flux.values()), solution.objective / energy]
    return exact, [estimate, solution.objective_error / energy]


@cache
def plain_figures(*setting):
    return figures(Spelling(), *setting, method="direct")


@pytest.mark.slow
@pytest.mark.mpi
@pytest.mark.parametrize("method", ["direct", "iterative"])
@pytest.mark.parametrize("controlled", [False, True])
@pytest.mark.parametrize("reynolds", [0, 10])
@pytest.mark.parametrize(("dim", "element"), [(2, e) for e in ELEMENTS] + [(3, "taylor-hood")])
@settings(max_examples=3)
@given(spelling=SPELLINGS)
def test_units_place_ranks_pressure_level_and_gravity_change_no_flow(
    spelling, dim, element, reynolds, controlled, method
):
    spelling = COMM.bcast(spelling)  # Hypothesis also draws numbers from what a rank has imported.
    exact, errors = figures(spelling, dim, element, reynolds, controlled, method=method)
    expected = plain_figures(dim, element, reynolds, controlled)
    assert exact == pytest.approx(expected[0], rel=1e-7, abs=1e-8)
    assert errors == pytest.approx(expected[1], rel=1e-4)


@needs_gmsh
@pytest.mark.parametrize("speed", ["", "-fast"])
def test_water_flows_alike_at_absolute_and_at_gauge_pressure(speed):
    gauge, absolute = (
        sdc.solve(sdc.read_problem(INPUTS / "tee" / f"{name}{speed}.toml"))
        for name in ("gauge", "absolute")
    )
    assert absolute.flux == pytest.approx(gauge.flux, rel=1e-7, abs=1e-18)
    assert absolute.pressure.x.array == pytest.approx(gauge.pressure.x.array + 101_325, abs=1e-9)


@needs_gmsh
def test_gravity_changes_no_flux_of_water():
    heavy = replace(sdc.read_problem(INPUTS / "tee" / "gravity.toml"), element="two-grid")
    ends = {
        name: sdc.Outflow(where=heavy.boundaries[name].where) for name in ("straight", "branch")
    }
    light = replace(heavy, force=(0, 0), boundaries=heavy.boundaries | ends)
    assert sdc.solve(heavy).flux == pytest.approx(sdc.solve(light).flux, rel=1e-9, abs=1e-20)
    assert sdc.solve(heavy).flux["branch"] == pytest.approx(5.04e-7, rel=1e-3, abs=0)


def tank(n=4, **more):
    return sdc.Problem(square(n), boundaries={"all": sdc.Wall(where="otherwise")}, **more)


@pytest.mark.mpi
@pytest.mark.quick
@pytest.mark.parametrize("element", ELEMENTS)
@pytest.mark.parametrize("force", [(0, -1e4), lambda x: (0, -1e4), ("0*x", "-1e4 + 0*y")])
def test_water_in_a_tank_rests_with_its_weight_on_the_walls(force, element):
    still = sdc.solve(tank(force=force, element=element))
    assert largest_gap(still.velocity, lambda x, y: (0, 0)) < 1e-12
    assert largest_gap(still.pressure, lambda x, y: (1e4 * (0.5 - y),)) < 1e-9
    assert still.force["all"] == pytest.approx((0, -1e4), abs=1e-9)


@pytest.mark.quick
def test_buoyancy_is_not_lost_beside_the_weight():
    light, heavy = (sdc.solve(tank(force=(0, f"x - 0.5 - {g}"))) for g in (0, 1e4))
    assert light.at((0.8, 0.5))[1] > 1e-3
    assert heavy.at((0.8, 0.5)) == pytest.approx(light.at((0.8, 0.5)), abs=1e-11)


@pytest.mark.quick
def test_newton_is_not_misled_by_a_pressure_that_dwarfs_the_flow():
    """Two layers of fluid. Taylor–Hood holds their pressure exactly, though it has a kink."""
    lid = {"top": sdc.Velocity(("4*x*(1 - x)", 0)), "rest": sdc.Wall(where="otherwise")}
    cavity = sdc.Problem(square(8), boundaries=lid, density=100, element="taylor-hood")
    layered = replace(cavity, force=(0, "-1e9*(y < 0.5)"))
    centre = [sdc.solve(own).at((0.5, 0.75)) for own in (cavity, layered)]
    assert centre[1] == pytest.approx(centre[0], abs=1e-6)


@pytest.mark.mpi
@pytest.mark.parametrize("element", ELEMENTS)
@pytest.mark.parametrize(("spin", "is_swamped"), [(0, False), (1e4, True)])
def test_a_force_that_swamps_the_flow_gets_a_notice(spin, is_swamped, element, caplog):
    centrifugal = (f"{spin}*x*(x^2 + y^2) + y", f"{spin}*y*(x^2 + y^2) - x")
    with caplog.at_level(logging.WARNING):
        sdc.solve(tank(8, force=centrifugal, element=element))
    assert COMM.rank > 0 or ("flow.force" in caplog.text) == is_swamped


@pytest.mark.parametrize("solver", [sdc.simulate, lambda case: sdc.sweep(case, [1e6, 1e5])])
def test_every_way_to_solve_gives_that_notice_once(solver, caplog):
    sides = {"top": sdc.Control(), "rest": sdc.Wall(where="otherwise")}
    goal = {"objective": sdc.Dissipation(), "regularization": sdc.L2(1), "element": "two-grid"}
    solver(sdc.Problem(square(8), boundaries=sides, force=("1e4*x", "1e4*y"), **goal))
    assert caplog.text.count("flow.force") == 1
