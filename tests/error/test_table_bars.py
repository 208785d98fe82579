"""The bars take in what a table leaves open between its rows."""

import numpy as np
import pytest
from helpers import COMM, square

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control import quantity as q

pytestmark = pytest.mark.mpi


def channel(value, **changes):
    sides = {"left": sdc.Velocity(value), "right": sdc.Outflow()}
    return sdc.Problem(
        square(10), boundaries=sides | {"rest": sdc.Wall(where="otherwise")}, **changes
    )


def sine(count):
    y = np.linspace(0, 1, count)
    return sdc.Measurements(np.c_[0 * y, y], np.c_[np.sin(np.pi * y), 0 * y])


def test_the_bars_cover_the_flow_of_the_formula():
    goals = {"quantities": {"rate": q.Flux("right"), "drop": q.Pressure(boundary="left")}}
    goals["objective"] = sdc.Tracking((0, 0))
    true, found = (
        sdc.solve(sdc.refine(sdc.refine(channel(value, **goals))))
        for value in (("sin(pi*y)", 0), sine(6))
    )
    pairs = [(own.value - true.quantity[n].value, own.error) for n, own in found.quantity.items()]
    for error, bar in [*pairs, (found.objective - true.objective, found.objective_error)]:
        assert abs(error) < bar < 10 * abs(error)


@pytest.mark.parametrize(("count", "stopped"), [(6, "data"), (41, "accuracy")])
def test_a_goal_below_the_doubt_stops_the_run_and_says_why(count, stopped, caplog):
    case = channel(sine(count), quantities={"rate": q.Flux("right", accuracy=1e-5)})
    *_, last = sdc.adapt(case, max_levels=6)
    rate = last.solution.quantity["rate"]
    assert last.stopped == stopped and abs(rate.value - 2 / np.pi) < rate.error
    said = "goal for rate: boundary.left.value is given only at points" in caplog.text
    assert COMM.rank or said == (stopped == "data")
