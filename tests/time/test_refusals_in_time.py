"""What has no meaning in time, or no answer, gets an error that names its cause."""

import numpy as np
import pytest
from helpers import square
from known_histories import channel

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control import quantity as q
from stokes_dirichlet_control.flow.time import marching
from stokes_dirichlet_control.flow.time.stepper import Stepper

END, PERIOD, OWN = sdc.Time(end=1), sdc.Time(period=1), sdc.Time(period="auto")


def flow(time=END, inlet=1.0, sides=(), density=1, **quantities):
    boundaries = channel(sdc.Velocity(inflow=inlet)) | dict(sides)
    return sdc.Problem(
        square(), boundaries=boundaries, time=time, density=density, quantities=quantities
    )


STATED = {
    "time needs one of these: end, period": lambda: flow(sdc.Time()),
    "time needs one of these": lambda: flow(sdc.Time(end=1, period=1)),
    "time.end must be positive": lambda: flow(sdc.Time(end=-1)),
    "time.period: 'own' is unknown": lambda: flow(sdc.Time(period="own")),
    "time must be a Time": lambda: flow(8),
    "time.start has no meaning with a period": lambda: flow(sdc.Time(period=1, start="steady")),
    "time.steps may be at most 1,000,000": lambda: flow(sdc.Time(end=1, steps=10**9)),
    "time.frames may be at most": lambda: flow(sdc.Time(end=1, frames=10**6)),
    "left.inflow depends on time, so give time.end": lambda: flow(None, "t"),
    '"auto" is for steady data': lambda: flow(OWN, "t"),
    '"auto" needs flow.density': lambda: flow(OWN, density=0),
    "'x' is unknown": lambda: flow(inlet="t*x"),
    "top.curve may not depend on time": lambda: flow(sides={"top": sdc.Wall(curve="y - 1 - t")}),
    "compliance needs a distal_resistance": lambda: flow(
        sides={"right": sdc.Outflow(compliance=1)}
    ),
    "quantity.g: a growth rate is that of a steady flow": lambda: flow(g=q.Growth()),
    "quantity.p: a period needs time.period": lambda: flow(p=q.Period()),
    "takes neither over nor during": lambda: flow(PERIOD, p=q.Period(over="max")),
    "quantity.f.over needs time": lambda: flow(None, f=q.Flux("right", over="max")),
    "quantity.f.over: 'peak' is unknown": lambda: flow(f=q.Flux("right", over="peak")),
    "during must lie between 0 and 1": lambda: flow(f=q.Flux("right", during=(0, 2))),
    "the earlier one first": lambda: flow(f=q.Flux("right", during=(1, 0))),
    "quantity.t: t is the time": lambda: flow(t=q.Flux("right")),
    "'t' is unknown": lambda: flow(f=q.Flux("right"), g=q.Formula("f*t")),
    "during needs over": lambda: flow(f=q.Flux("right"), g=q.Formula("2*f", during=(0, 1))),
    "starts at no particular moment": lambda: flow(OWN, f=q.Flux("right", over="end")),
    "it runs from t = 0 to 0.5, and the flow from 0 to 1": lambda: flow(
        inlet=sdc.Waveform([0, 0.5], [1, 2])
    ),
}


@pytest.mark.parametrize("words", STATED)
def test_a_problem_is_refused_as_it_is_stated(words):
    with pytest.raises(sdc.InputError, match=words):
        STATED[words]()


CLOSED = {"right": sdc.Velocity(inflow="-sin(t) - max(t - 0.7, 0)")}
SOLVED = {
    "left.inflow does not repeat with time.period = 1": lambda: flow(PERIOD, "sin(3*pi*t)"),
    "inflow does not repeat": lambda: flow(PERIOD, "sin(6.2*t)"),
    r"at t = 0\.7\d* the given fluxes do not balance": lambda: flow(END, "sin(t)", CLOSED),
    "quantity.f is infinite, as the given velocity jumps at t = 0,": lambda: flow(
        f=q.Force("left", (-1, 0), over="max")
    ),
    "quantity.f is infinite, as the given velocity jumps at t = 0.3": lambda: flow(
        END, "where(t < 0.3, 0, 1)", f=q.Pressure(boundary="left", over="rms")
    ),
    "is not finite at .*, at t = 0.5": lambda: flow(END, "sqrt(0.5 - t)"),
    "may depend only on t": lambda: flow(END, lambda x, t: x[1] * (1 + t)),
    "quantity.g has no value at t": lambda: flow(
        END, "max(t - 0.5, 0)", f=q.Flux("left"), g=q.Formula("1/f", over="mean")
    ),
    "or the folder of a run": lambda: flow(sdc.Time(end=1, start="stedy")),
}


@pytest.mark.mpi
@pytest.mark.parametrize("words", SOLVED)
def test_a_problem_is_refused_as_it_is_solved(words):
    with pytest.raises(sdc.InputError, match=words):
        sdc.solve(SOLVED[words]())


def test_after_an_abrupt_start_what_is_finite_is_given():
    found = sdc.solve(
        flow(
            sdc.Time(end=3),
            least=q.Pressure(boundary="left", over="min"),
            later=q.Pressure(boundary="left", over="max", during=(2, 3)),
            flux=q.Flux("right", over="max"),
        )
    ).quantity
    assert [own.value for own in found.values()] == pytest.approx([12, 12, 1], rel=1e-4)


def test_a_closed_domain_whose_fluxes_balance_is_solved():
    sides = {"right": sdc.Velocity(inflow="cos(5*t + pi/2)")}
    reading = sdc.solve(flow(END, "sin(5*t)", sides, f=q.Flux("right"))).quantity["f"]
    assert abs(reading.value - (1 - np.cos(5)) / 5) < reading.error < 1e-3


@pytest.mark.mpi
def test_a_flow_that_settles_has_no_period():
    with pytest.raises(sdc.SolveError, match=r"the flow settles.*decays at the rate"):
        sdc.solve(flow(OWN))


def test_the_limit_on_steps(monkeypatch):
    monkeypatch.setattr(marching, "MAX_STEPS", 20)
    with pytest.raises(sdc.SolveError, match="more than 20 steps, which is the limit"):
        sdc.solve(flow())


@pytest.mark.parametrize("longest", [1e-2, 0])
def test_a_step_that_fails_is_shortened_until_none_is_short_enough(monkeypatch, longest):
    step = Stepper.step

    def frail(self, t, rate, *rest):
        return step(self, t, rate, *rest) if t < 0.5 or rate * longest > 1 else None

    monkeypatch.setattr(Stepper, "step", frail)
    problem = flow(END, "t^2", f=q.Flux("right"))
    if longest:
        assert sdc.solve(problem).quantity["f"].value == pytest.approx(1 / 3, rel=1e-5)
    else:
        with pytest.raises(sdc.SolveError, match=r"No step is short enough .* beyond t = 0\.5"):
            sdc.solve(problem)


def test_what_needs_a_steady_flow_says_so(folder):
    problem = flow()
    calls = {
        "Modes are those of a steady flow": lambda: sdc.modes(sdc.simulate(problem)),
        "no part with type": lambda: sdc.ReducedObjective(problem),
        "solves only steady flows": lambda: sdc.solve(problem, method="reference"),
        "flow.stability is that of a steady flow": lambda: sdc.run(problem, folder, stability=True),
        "compliance": lambda: flow(
            None, sides={"right": sdc.Outflow(compliance=1, distal_resistance=1)}, g=q.Growth()
        ),
    }
    for words, call in calls.items():
        with pytest.raises(sdc.InputError, match=words):
            call()
