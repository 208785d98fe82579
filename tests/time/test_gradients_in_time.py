"""The gradient of a control in time is exact, at a control that is not zero."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import cube
from steered import BELT, END, PERIOD, WINDKESSEL, channel, probe

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control import quantity as q
from stokes_dirichlet_control.flow.time.course import Course

VECTOR, PUMP = sdc.Control(), sdc.Control(profile="developed")
NORMAL = sdc.Control(direction="normal")
THINNING = "0.03 + 0.2/(1 + shear_rate^2)^0.3"
DRAG = {"boundary": "bottom", "direction": (1, 0.3)}


def driven_by(quantity, target=None, top=NORMAL, time=END, **changes):
    objective = sdc.Quantity("q", target)
    quantities = {"f": q.Force(**DRAG, over="rms"), "p": probe(over="max"), "q": quantity}
    return channel(top, time, objective=objective, quantities=quantities, **changes)


def measurements(times):
    random = np.random.default_rng(0)
    return sdc.Measurements(*random.uniform(0.1, 0.9, (2, 9, 2)), times=times)


def in_space():
    sides = {"top": sdc.Control(direction="tangential"), "right": sdc.Outflow()}
    plane = channel(objective=sdc.Dissipation())
    boundaries = sides | {"left": PUMP, "walls": sdc.Wall(where="otherwise")}
    return replace(plane, domain=cube(), boundaries=boundaries, force=(0, 0, 0))


CASES = {
    "vector": lambda: channel(VECTOR, regularization=sdc.Energy(1e-3, reference=("y", 0))),
    "tangential": lambda: channel(sdc.Control(direction="tangential"), regularization=sdc.H1(1e-4)),
    "normal, closed": lambda: channel(NORMAL, sides={"right": sdc.Wall()}),
    "belt, linear cost": lambda: channel(sdc.Control(profile=BELT, linear_cost=(1, "x"))),
    "pump, windkessel": lambda: channel(PUMP, sides={"right": WINDKESSEL}),
    "pump, period": lambda: channel(PUMP, PERIOD, sides={"right": WINDKESSEL}),
    "pump, closed": lambda: channel(NORMAL, PERIOD, sides={"right": replace(PUMP, constant=True)}),
    "harmonics": lambda: channel(replace(VECTOR, harmonics=2), PERIOD, convection=True),
    "constant": lambda: channel(replace(NORMAL, constant=True)),
    "convection": lambda: channel(
        VECTOR, convection=True, sides={"right": sdc.Outflow(resistance=2, backflow="damped")}
    ),
    "thinning": lambda: channel(PUMP, viscosity=THINNING, convection=True),
    "thinning, no density": lambda: channel(
        PUMP, viscosity=THINNING, density=0, sides={"right": WINDKESSEL}
    ),
    "shallow, slip": lambda: channel(depth=0.3, sides={"bottom": sdc.Slip(slip_length=0.2)}),
    "two-grid": lambda: channel(VECTOR, element="two-grid", sides={"right": sdc.Pressure("t*y")}),
    "steady start": lambda: channel(time=replace(END, start="steady"), force=("1 + t", "x")),
    "space": in_space,
    "terms": lambda: channel(
        NORMAL,
        objective=[
            sdc.Vorticity(region="east", during=(0.3, 0.8)),
            sdc.Flux("right", 0.2, weight=5),
            measurements(None),
        ],
    ),
    "dated": lambda: channel(objective=measurements(np.linspace(0.01, 1, 9))),
    "dated, period": lambda: channel(time=PERIOD, objective=measurements(np.linspace(0.01, 1, 9))),
    "mean": lambda: driven_by(q.Force(**DRAG), convection=True),
    "integral": lambda: driven_by(
        q.Pressure(boundary="left", over="integral", during=(0.2, 0.7)), 1
    ),
    "rms": lambda: driven_by(q.Shear("bottom", over="rms"), top=PUMP),
    "max": lambda: driven_by(probe(over="max", during=(0.6, 0.9)), time=PERIOD),
    "min": lambda: driven_by(q.Force(**DRAG, over="min", during=(0.3, 1))),
    "end": lambda: driven_by(q.Force(**DRAG, over="end"), 0.5),
    "followed": lambda: driven_by(q.Formula("f*p + t", over="mean"), "sin(3*t)"),
    "of numbers": lambda: driven_by(q.Formula("f/p")),
}
QUICK = ("pump, windkessel",)
ON_RANKS = (*QUICK, "normal, closed", "pump, period", "dated")


def case(name):
    marks = [pytest.mark.mpi] if name in ON_RANKS else []
    return pytest.param(name, marks=[*marks, pytest.mark.quick] if name in QUICK else marks)


@pytest.mark.parametrize("name", [case(name) for name in CASES])
def test_taylor_with_recomputed_states(name, monkeypatch):
    problem, count, recompute = CASES[name](), [], Course._recomputed
    monkeypatch.setattr(Course, "_recomputed", lambda *a: count.append(1) or recompute(*a))
    # A weak penalty hides nothing of the flow's own gradient.
    weak = replace(problem.regularization, rho=1e-6)
    problem = replace(problem, time=replace(problem.time, memory=1e-6), regularization=weak)
    test = sdc.taylor_test(problem)
    assert test.rates[-2:] == pytest.approx(2, abs=0.05) and count
