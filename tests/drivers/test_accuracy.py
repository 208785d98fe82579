"""Refinement for the objective reaches its accuracy, in few levels and in any units."""

import numpy as np
import pytest
from helpers import COMM, INPUTS, duct, needs_gmsh, problem
from known_optima import DEMO, EXACT, channel, demo, step
from mpi4py import MPI

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control import examples


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "optimum", "accuracy", "most_dofs"),
    [
        (lambda: demo("taylor-hood"), DEMO, 1e-5, 120_000),
        (lambda: demo("two-grid"), DEMO, 2e-3, 150_000),
        (examples.cylinder, 19.981188, 1e-5, 150_000),
        (lambda: examples.bluff_body(0.1), 1.738159, 1e-4, 100_000),
        (examples.contact_3d, EXACT["contact_3d"], 0.05, 100_000),
    ],
    ids=["demo", "two-grid", "cylinder", "bluff-body", "space"],
)
def test_known_optima_are_reached(make, optimum, accuracy, most_dofs):
    *earlier, last = sdc.adapt(make(), accuracy=accuracy)
    assert (last.stopped, last.number <= 6, last.dofs <= most_dofs) == ("accuracy", True, True)
    assert abs(last.objective - optimum) <= last.solution.objective_error
    assert last.solution.objective_error <= accuracy * abs(last.objective)
    assert all(own.solution.objective_error > accuracy * abs(own.objective) for own in earlier)


def path(case, **plan):
    return [level.dofs for level in sdc.adapt(case, **plan)]


@pytest.mark.mpi
@pytest.mark.parametrize(("element", "accuracy"), [("taylor-hood", 1e-3), ("two-grid", 2e-2)])
def test_units_and_ranks_change_nothing(element, accuracy):
    plain = path(step(element=element, comm=MPI.COMM_SELF), accuracy=accuracy)
    assert len(plain) > 2
    assert path(step(1e-4, 1e-3, 1e9, element), accuracy=accuracy) == plain


def test_a_corner_is_cut_many_times_in_one_level():
    first, second = sdc.adapt(step(), accuracy=1e-4, max_levels=2)
    sizes = [
        np.ptp(own.solution.domain.corners(), axis=1).min(initial=9) for own in (first, second)
    ]
    before, after = (COMM.allreduce(size, MPI.MIN) for size in sizes)
    assert after <= before / 16
    assert second.dofs < 8 * first.dofs


def test_max_dofs_is_not_passed_by_much():
    assert 3000 <= path(step(), accuracy=1e-9, max_dofs=3000)[-1] < 4500


def test_theta_one_refines_uniformly_until_the_accuracy_is_reached():
    levels = list(sdc.adapt(problem(), theta=1, accuracy=0.02))
    assert [own.solution.domain.cells for own in levels] == [32 * 4**k for k in range(len(levels))]
    assert (len(levels) > 1, levels[-1].stopped) == (True, "accuracy")


def test_an_infinite_objective_ends_at_the_resolution():
    """A plug inflow between walls has infinite dissipation."""
    case = channel("taylor-hood", sdc.Velocity((1, 0)), objective=sdc.Dissipation())
    *_, last = sdc.adapt(case, accuracy=1e-3)
    assert (last.stopped, last.dofs < 100_000) == ("resolution", True)


def test_an_accuracy_below_rounding_ends_at_once():
    case = channel("taylor-hood", sdc.Velocity(inflow=1), objective=sdc.Dissipation())
    assert [level.stopped for level in sdc.adapt(case, accuracy=1e-15)] == ["resolution"]


@pytest.mark.mpi
def test_a_resumed_run_takes_the_same_path(folder):
    whole = sdc.run(step(), folder / "whole", accuracy=1e-3, plots=False)
    sdc.run(step(), folder / "cut", accuracy=1e-3, max_levels=2, plots=False)
    resumed = sdc.run(step(), folder / "cut", accuracy=1e-3, resume=True, plots=False)
    assert (resumed.dofs, resumed.objective) == (whole.dofs, pytest.approx(whole.objective))


@pytest.mark.mpi
def test_in_space_the_bar_falls_level_by_level():
    first, second = sdc.adapt(duct(), accuracy=1e-3, max_levels=2)
    assert second.solution.objective_error < first.solution.objective_error / 2
    assert abs(second.objective - first.objective) < first.solution.objective_error


@pytest.mark.parametrize("accuracy", [0, 1, -1e-3, "1%", float("nan")])
def test_bad_accuracies(accuracy):
    with pytest.raises(sdc.InputError, match=r"adapt\.accuracy"):
        sdc.adapt(problem(), accuracy=accuracy)


def test_accuracy_needs_an_objective():
    with pytest.raises(sdc.InputError, match="this problem has none"):
        sdc.adapt(channel("two-grid", sdc.Pressure(1)), accuracy=1e-3)


@needs_gmsh
def test_a_thin_duct_passes_max_dofs_by_a_half_at_most():
    duct = sdc.read_problem(INPUTS / "duct-control" / "case.toml")
    *_, last = sdc.adapt(duct, accuracy=1e-3, max_dofs=12_000)
    assert 12_000 <= last.dofs <= 18_000


@pytest.mark.mpi
def test_bold_marking_passes_max_dofs_by_a_half_at_most():
    first = sdc.solve(problem()).dofs
    *_, last = sdc.adapt(problem(), theta=0.999, max_dofs=first + 10)
    assert first + 10 <= last.dofs <= 1.5 * (first + 10)
