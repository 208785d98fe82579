"""Flows that leave their cycle, find none, or are chaotic: an array of stirred vortices."""

import pytest
from helpers import square

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.flow.time import adjoints, own_period


def stirred(time, viscosity, cells=10, **quantities):
    return sdc.Problem(
        square(cells),
        boundaries={"all": sdc.Slip(where="otherwise")},
        viscosity=viscosity,
        density=1,
        force=("sin(2*pi*x)*cos(2*pi*y) + 0.1*y", "-cos(2*pi*x)*sin(2*pi*y)"),
        time=time,
        quantities=quantities,
    )


@pytest.mark.parametrize(("viscosity", "is_unstable"), [(0.1, False), (6e-3, True)])
def test_an_unstable_periodic_flow_gets_a_notice(caplog, viscosity, is_unstable):
    sdc.solve(stirred(sdc.Time(period=0.5), viscosity, cells=6))
    assert ("periodic flow seems unstable" in caplog.text) == is_unstable


def test_an_unstable_flow_that_finds_another_steady_state_has_no_period():
    with pytest.raises(sdc.SolveError, match="finds another steady state"):
        sdc.solve(stirred(sdc.Time(period="auto"), 8e-3))


def test_the_wait_for_a_flow_to_repeat_has_an_end(monkeypatch):
    monkeypatch.setattr(own_period, "_MOST_PERIODS", 3)
    with pytest.raises(sdc.SolveError, match="has not repeated in 3 of its periods"):
        sdc.solve(stirred(sdc.Time(period="auto"), 6e-3))


@pytest.mark.parametrize(("end", "lost"), [(16, 1e100), (20, 1e100), (20, 1e9)])
def test_a_flow_that_multiplies_errors_has_no_sure_digit(caplog, monkeypatch, end, lost):
    """Rounding errors decide when it leaves its unstable steady state, and which way."""
    monkeypatch.setattr(adjoints, "_LOST", lost)
    probe = sdc.quantity.Velocity(point=(0.3, 0.4), direction=(1, 0), over="end", accuracy=1e-2)
    level = next(sdc.adapt(stirred(sdc.Time(end=end, start="steady"), 6e-3, cells=6, u=probe)))
    reading = level.solution.quantity["u"]
    assert level.stopped == "chaos" and "chaotic" in caplog.text
    assert abs(reading.value) <= reading.error < 2
