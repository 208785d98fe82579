"""A manufactured flow converges with the third order in time, and with its element's in space."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import COMM, cube
from known_histories import KNOWN
from manufactured import FEATURES, Made

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.flow.discretization.spaces import owned
from stokes_dirichlet_control.support.parallel import norm

FLUIDS = {"plain": Made(), **FEATURES}


def order_in_time(problems):
    """From the differences between three flows, each with about twice the steps of the last."""
    flows = [sdc.solve(problem) for problem in problems]
    lengths = [np.diff(flow.series["t"]).max() for flow in flows]
    gaps = [norm(COMM, owned(own.velocity) - owned(flows[-1].velocity)) for own in flows[:2]]
    return np.log(gaps[0] / gaps[1]) / np.log(lengths[0] / lengths[1])


@pytest.mark.parametrize("name", FLUIDS)
def test_the_order_in_time(name):
    assert order_in_time(map(FLUIDS[name].in_time, (120, 240, 720))) == pytest.approx(3, abs=0.25)


@pytest.mark.parametrize("name", FLUIDS)
def test_the_order_in_space(name):
    finer = sdc.refine(FLUIDS[name].in_time(120))
    coarse, fine = (sdc.measure_error(sdc.solve(own)) for own in (finer, sdc.refine(finer)))
    assert np.log2(coarse["velocity"] / fine["velocity"]) > 1.9
    assert np.log2(coarse["pressure"] / fine["pressure"]) > 1.8


def test_the_orders_of_two_grid_elements():
    problems = [Made().in_time(steps, "two-grid") for steps in (80, 160, 480)]
    assert order_in_time(problems) == pytest.approx(3, abs=0.25)
    finer = sdc.refine(problems[0])
    coarse, fine = (sdc.measure_error(sdc.solve(own)) for own in (finer, sdc.refine(finer)))
    assert np.log2(coarse["velocity"] / fine["velocity"]) == pytest.approx(1, abs=0.15)


@pytest.mark.slow
def test_the_orders_in_three_dimensions():
    case = KNOWN["ethier_steinman"]().problem
    exact = sdc.Exact(velocity=case.boundaries["all"].value)
    case = replace(case, quantities={}, exact=exact)
    problems = [replace(case, time=replace(case.time, end=2, steps=n)) for n in (20, 40, 160)]
    assert order_in_time(problems) == pytest.approx(3, abs=0.3)
    cubes = (
        replace(case, domain=cube((n, n, n)), time=replace(case.time, steps=20)) for n in (3, 6)
    )
    coarse, fine = (sdc.measure_error(sdc.solve(own)) for own in cubes)
    assert np.log2(coarse["velocity"] / fine["velocity"]) > 1.7


def test_given_steps_are_kept():
    assert sdc.solve(Made().in_time(50)).steps == 50
