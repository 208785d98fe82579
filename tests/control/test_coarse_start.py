"""A large mesh starts from the solution on a coarse one."""

import logging
from dataclasses import replace

import numpy as np
import pytest
from helpers import COMM, gathered, problem, square

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.control.discrete.problem import discretize
from stokes_dirichlet_control.control.reduced import reduced_cost
from stokes_dirichlet_control.control.search import starts
from stokes_dirichlet_control.examples.meshing import boxes, the_rest, with_groups
from stokes_dirichlet_control.flow.solvers.jacobians import FactoredJacobian
from stokes_dirichlet_control.mesh.coarsening import coarsened
from stokes_dirichlet_control.mesh.groups import in_group
from stokes_dirichlet_control.mesh.simplex import signed_volumes
from stokes_dirichlet_control.mesh.triangulation import build_domain


def measures(domain):
    """The area of the whole and of each region, and the length of each boundary group."""
    areas, facets = np.abs(signed_volumes(domain.corners())), domain.facets()
    labels = domain.marks["region"][: domain.owned]
    regions = [areas, *(areas[in_group(labels, group)] for group in domain.region_groups)]
    lengths = [facets.area[in_group(facets.label, g)].sum() for g in domain.boundary_groups]
    return [gathered(own).sum() for own in regions] + lengths


def grid(ticks, inside=None):
    groups = {"left": lambda x, y: x == ticks[0][0], "rest": the_rest}
    return build_domain(COMM, lambda: with_groups(*boxes(ticks, inside), groups))


@pytest.mark.mpi
@pytest.mark.parametrize(
    "make",
    [
        lambda: square(60, degrees=25),
        lambda: sdc.refine(sdc.refine(sdc.examples.cylinder())).domain,
        lambda: grid([5e-3 + 1e-5 * np.linspace(0, 1, 61) ** 2] * 2),
        lambda: grid([np.linspace(0, 1, 61)] * 2, lambda x, y: abs(x - 0.5) > 0.1),
    ],
    ids=["turned", "hole", "graded in metres", "two pieces"],
)
def test_a_coarse_mesh_has_about_the_same_shape_and_groups(make):
    fine = make()
    coarse = coarsened(fine, 500, most=1500)
    assert 300 < coarse.cells < 1500
    assert coarse.pieces == fine.pieces
    assert measures(coarse) == pytest.approx(measures(fine), rel=0.05)


def test_a_shape_that_needs_many_cells_has_none():
    comb = grid([np.linspace(0, 1, 61)] * 2, lambda x, y: (np.floor(60 * x) % 2 == 0) | (y < 0.1))
    assert coarsened(comb, 100, most=600) is None


@pytest.mark.mpi
def test_it_saves_steps_and_changes_nothing(caplog):
    case = problem(square(88))
    with caplog.at_level(logging.INFO):
        solution = sdc.solve(case)
    assert COMM.rank > 0 or caplog.messages.count("optimise") == 1
    idle = sdc.solve(replace(problem(), regularization=sdc.L2(1e6)))
    cold = sdc.solve(case, start=idle)
    assert solution.iterations <= 0.75 * cold.iterations
    assert solution.objective == pytest.approx(cold.objective, rel=1e-12)
    assert solution.control_nodes.control == pytest.approx(cold.control_nodes.control, abs=1e-7)


@pytest.mark.mpi
def test_a_coarse_problem_that_fails_is_passed_over(monkeypatch):
    """Only the fine mesh has nodes on the short slot that can carry the flux it must."""
    slot = sdc.Control(
        direction="normal",
        lower=0,
        upper="1000*(abs(x - 0.517) < 0.004)",
        flux=0.1,
    )
    coarse = []
    monkeypatch.setattr(starts, "discretize", lambda case: coarse.append(case) or discretize(case))
    solution = sdc.solve(problem(square(88), sides={"top": slot}))
    with pytest.raises(sdc.InputError, match="flux cannot be met"):
        sdc.solve(*coarse)
    assert solution.flux["top"] == pytest.approx(0.1)


@pytest.mark.slow
def test_the_iterative_path_gains_about_as_much_from_it():
    case = problem(square(160))
    direct, iterative = (sdc.solve(case, method=m).iterations for m in ("direct", "iterative"))
    assert iterative <= direct + 4


def step_flow(viscosity):
    sides = {
        "left": sdc.Velocity(("16*(y > 0.5)*(y - 0.5)*(1 - y)", 0)),
        "top": sdc.Wall(),
        "bottom": sdc.Control(lower=(-0.3, -0.15), upper=(0.3, 0.05)),
    }
    goal = {"objective": sdc.Tracking(("2*y*(1 - y)", 0)), "regularization": sdc.Energy(1e-3)}
    fluid = {"viscosity": viscosity, "density": 1, "element": "taylor-hood"}
    return problem(square(40), sides=sides, **goal, **fluid)


@pytest.mark.mpi
def test_with_inertia_it_saves_factorisations_and_changes_nothing(monkeypatch):
    case, sizes, renew = step_flow(0.01), [], FactoredJacobian.renew
    monkeypatch.setattr(
        FactoredJacobian,
        "renew",
        lambda self, flow, *rest: sizes.append(len(flow)) or renew(self, flow, *rest),
    )
    cold = sdc.solve(case)
    from_rest = sizes.count(fine := sizes[0])
    monkeypatch.setattr(starts, "_MANY_CELLS", 3000)
    monkeypatch.setattr(starts, "coarsened", lambda domain, *_, **__: coarsened(domain, 300, 900))
    warm = sdc.solve(case)
    assert sizes.count(fine) - from_rest <= min(2, from_rest - 1)
    assert warm.control_nodes.control == pytest.approx(cold.control_nodes.control, abs=1e-7)
    assert warm.uncontrolled.objective == pytest.approx(cold.uncontrolled.objective, rel=1e-9)


def test_a_mesh_too_coarse_for_the_flow_gives_no_start():
    case = step_flow(0.002)
    coarse = discretize(replace(case, domain=square(8)))
    with (
        reduced_cost(discretize(case), "direct") as cost,
        pytest.raises(sdc.SolveError, match="too coarse for the flow"),
    ):
        starts._from_coarse_mesh(cost, coarse)
