"""What a control in time promises: its limits, its start, and the tools around it."""

from dataclasses import replace

import numpy as np
import pytest
from steered import BELT, END, PERIOD, WINDKESSEL, by_instant, channel, probe

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control import quantity as q

ROUGH = sdc.L2(1.0, smoothing=0)
PUMPED = {"top": sdc.Wall(), "left": sdc.Control(profile="developed")}


def pumped(time=END, left=PUMPED["left"], sides=(), **changes):
    return channel(time=time, sides=PUMPED | {"left": left} | dict(sides), **changes)


@pytest.mark.mpi
@pytest.mark.quick
def test_bounds_and_fluxes_hold_at_every_instant():
    top = sdc.Control(direction="normal", upper="0.05 + 0.1*t", flux=(-0.02, "0.08*t"))
    solution = sdc.solve(channel(top, quantities={"out": q.Flux("top")}))
    times, flux = solution.series["t"], solution.series["out"]
    gaps = 0.05 + 0.1 * times[:, None] - by_instant(solution, "scalar")
    assert gaps.min() == pytest.approx(0, abs=1e-14) and solution.active_upper > 10
    assert (flux - 0.08 * times)[1:].max() == pytest.approx(0, abs=1e-12) and flux.min() > -0.02001
    assert (by_instant(solution, "multiplier")[..., -1] >= -1e-4).all()
    wider = sdc.solve(channel(replace(top, flux=(-0.0199, "0.0001 + 0.08*t"))))
    gain = (solution.objective - wider.objective) / 1e-4
    assert solution.flux_multiplier["top"] == pytest.approx(gain, rel=0.1)


@pytest.mark.mpi
def test_the_shear_never_passes_its_limit_either_way():
    quantities = {"shear": q.Shear("bottom", over="max", upper=0.5), "flux": q.Flux("right")}
    arguments = {"objective": sdc.Quantity("flux", "sin(2*pi*t)"), "quantities": quantities}
    solution = sdc.solve(pumped(PERIOD, regularization=sdc.L2(1e-3), **arguments))
    reading, series = solution.quantity["shear"], solution.series
    assert reading.value == series["shear"].max() == pytest.approx(0.5, rel=1e-4)
    held = series["flux"][series["shear"] > 0.499]
    assert held.min() < 0 < held.max() and reading.multiplier > 0


def test_the_least_peak_is_the_least_limit_that_costs_as_much():
    """By duality, a limit at the peak of the one problem has the multiplier 1."""
    problem = channel(time=PERIOD, objective=sdc.Quantity("p"), quantities={"p": probe(over="max")})
    least = sdc.solve(replace(problem, regularization=sdc.L2(0.5)))
    capped = {"p": probe(over="max", upper=least.quantity["p"].value)}
    limited = sdc.solve(replace(least.problem, objective=(), quantities=capped))
    assert limited.objective == pytest.approx(least.terms["regularization"], rel=0.03)
    assert limited.quantity["p"].multiplier == pytest.approx(1, rel=0.03)
    assert least.series["p"].max() == pytest.approx(least.quantity["p"].value, rel=1e-3)


def test_the_control_starts_from_the_first_flow_as_far_as_its_bounds_allow():
    moving = replace(END, start=("0.8*x*(1 - x)*y^8", 0))
    assert sdc.solve(channel(time=moving)).series["top"][0] == pytest.approx(0.2)
    assert sdc.solve(channel()).series["top"][0] == 0
    assert sdc.solve(channel(sdc.Control(profile=BELT, lower=0.1))).series["top"][0] == 0.1


def test_a_constant_pump_has_an_amplitude_with_a_bar():
    problem = channel(
        sdc.Control(profile=BELT, constant=True), PERIOD, objective=sdc.Tracking((1, 0))
    )
    coarse, _, fine = (own.solution for own in sdc.adapt(problem, theta=1, max_levels=3))
    error = abs(coarse.amplitude["top"] - fine.amplitude["top"])
    assert error < coarse.amplitude_error["top"] < 30 * error
    assert (coarse.series["top"] == coarse.amplitude["top"]).all()


def test_a_flux_that_the_control_cannot_change_has_its_value():
    """Its adjoint is a pressure alone, so the rounding in the velocity must not have to repeat."""
    solution = sdc.solve(channel(time=PERIOD, quantities={"flux": q.Flux("right")}))
    assert solution.quantity["flux"].value == pytest.approx(0.25)


def test_least_power_needs_no_penalty():
    quantities = {"flux": q.Flux("right", lower=0.5), "heat": q.Power()}
    arguments = {"objective": sdc.Quantity("heat"), "quantities": quantities}
    solution = sdc.solve(pumped(PERIOD, regularization=None, **arguments))
    assert solution.series["left"] == pytest.approx(0.5, rel=1e-3) and solution.rho is None
    assert solution.objective == pytest.approx(12 * 0.1 * 0.5**2, rel=1e-4)


@pytest.mark.parametrize("viscosity", [0.1, "0.03 + 0.2/(1 + shear_rate^2)^0.3"])
def test_a_developed_pump_drives_the_flow_of_an_inflow(viscosity):
    arguments = {
        "quantities": {"p": q.Pressure(boundary="left", over="rms")},
        "viscosity": viscosity,
    }
    rate, sides = "0.5*(1 - cos(2*pi*t))", {"right": WINDKESSEL}
    flow = sdc.simulate(pumped(sides=sides, **arguments), {"left": rate})
    given = sdc.solve(pumped(left=sdc.Velocity(inflow=rate), sides=sides, **arguments))
    assert flow.series["p"] == pytest.approx(given.series["p"], rel=1e-6, abs=1e-9)
    assert abs(flow.terms["tracking"] - given.objective) < given.objective_error


@pytest.mark.parametrize(
    "control",
    ["t^2", lambda t: t**2, sdc.Waveform(t := np.linspace(0, 1, 9), t**2), ("4*x*(1 - x)*t^2", 0)],
)
def test_simulate_takes_controls_of_t(control):
    problem = channel(time=sdc.Time(end=1), regularization=sdc.L2(2.0, smoothing=0.5))
    flow = sdc.simulate(problem, {"top": control})
    assert flow.series["top"] == pytest.approx(flow.series["t"] ** 2)
    penalty = 8 / 15 * (1 / 5 + 0.25 * 4 / 3)
    assert abs(flow.terms["regularization"] - penalty) < min(flow.objective_error, 1e-3 * penalty)


def test_the_reduced_objective_has_the_flow_of_its_vector():
    with sdc.ReducedObjective(problem := channel()) as objective:
        x = objective.vector("sin(3*t)")
        flow, other = objective.flow(x), sdc.simulate(problem, "sin(3*t)")
        assert flow.objective == pytest.approx(objective(x)[0], rel=1e-9)
    assert abs(flow.objective - other.objective) < flow.objective_error + other.objective_error


def test_the_scale_of_rho_is_where_the_penalty_is_as_stiff_as_the_objective():
    problem = channel(regularization=sdc.L2(relative=1))
    solutions = sdc.sweep(problem, relative=[1, 0.01])
    assert solutions[0].objective > solutions[1].objective
    assert sdc.solve(problem).rho == pytest.approx(solutions[0].rho, rel=1e-6)

    def hessian(rho):
        with sdc.ReducedObjective(channel(regularization=sdc.L2(rho))) as objective:
            first = objective(np.zeros(objective.size))[1]
            return np.array([objective(x)[1] - first for x in np.eye(objective.size)])

    once, twice = hessian(1.0), hessian(2.0)
    stiffest = np.linalg.eigvals(np.linalg.solve(twice - once, 2 * once - twice)).real.max()
    assert solutions[0].rho == pytest.approx(stiffest, rel=0.01)


@pytest.mark.parametrize("limits", [{}, {"lower": 0}, {"upper": 0}, {"flux": (0, 9)}])
def test_a_relative_rho_lets_a_shear_follow_its_target(limits):
    """At rest, the size of a shear has a kink, which is neither a stiffness nor a minimum."""
    arguments = {
        "quantities": {"shear": q.Shear("bottom")},
        "regularization": sdc.L2(relative=1e-4),
    }
    target = sdc.Quantity("shear", "1 + 0.5*sin(2*pi*t)")
    pump = replace(PUMPED["left"], **limits)
    solution = sdc.solve(pumped(PERIOD, pump, objective=target, **arguments))
    wanted = 1 + 0.5 * np.sin(2 * np.pi * solution.series["t"])
    assert solution.series["shear"] == pytest.approx(wanted, abs=0.01)


def test_a_rho_that_leaves_the_control_idle_is_noticed(caplog):
    sdc.solve(channel())
    assert "idle" not in caplog.text
    sdc.solve(channel(regularization=sdc.L2(100.0)))
    assert "leaves the control idle" in caplog.text


def test_iterative_solvers_find_the_same_optimum():
    problem = channel(
        sdc.Control(upper=(0.2, 0.1)), regularization=sdc.Energy(1e-2), convection=True
    )
    direct, iterative = (sdc.solve(problem, method=name) for name in ("direct", "iterative"))
    assert iterative.objective == pytest.approx(direct.objective, rel=1e-4)


def driven(quantity, top=None, time=END, weight=1, penalty=ROUGH):
    objective, top = sdc.Quantity("q", weight=weight), top or sdc.Control(direction="normal")
    return channel(
        top, time, objective=objective, quantities={"q": quantity}, regularization=penalty
    )


DRAG = q.Force("bottom", direction=(1, 0))
REFUSED = {
    "no smoothing, as a force or a pressure answers": lambda: driven(DRAG),
    "no smoothing, as it looks at only one instant": lambda: driven(probe(over="end")),
    "one instant is enough to make its max": lambda: driven(probe(over="max"), weight=-1),
    "Give a regularization, with rho": lambda: channel(regularization=None),
    "folder as time.start, with a time.end": lambda: channel(
        time=sdc.Time(period="auto"), sides={"left": sdc.Velocity(inflow=1)}, convection=True
    ),
    "top.harmonics needs time.period": lambda: channel(sdc.Control(harmonics=2)),
    "give harmonics or constant": lambda: channel(sdc.Control(harmonics=2, constant=True)),
    "harmonics may be at most 100": lambda: channel(sdc.Control(harmonics=10**6), PERIOD),
    "at most 8,000 with a control": lambda: channel(time=replace(END, steps=10**5)),
    "smoothing needs time.end": lambda: channel(time=None, regularization=sdc.L2(1, smoothing=1)),
    "smoothing must": lambda: channel(regularization=sdc.L2(1, smoothing=-1)),
    "tracking.during must lie": lambda: channel(objective=sdc.Tracking((1, 0), during=(0, 2))),
    "profile may not depend on time": lambda: channel(sdc.Control(profile=("t*x*(1 - x)", 0))),
    "top.upper does not repeat": lambda: channel(sdc.Control(profile=BELT, upper="t"), PERIOD),
    r"lowest amplitude .* at t = 0\.5": lambda: channel(
        sdc.Control(profile=BELT, lower="t", upper=0.5)
    ),
    r"meets boundary.top.flux at t = 0\.[2-3]": lambda: channel(
        sdc.Control(direction="normal", upper=0.25, flux="t")
    ),
    "only its harmonics .* carries the net flux": lambda: channel(
        sdc.Control(direction="normal", constant=True), sides={"right": sdc.Wall()}
    ),
    "given fluxes do not balance": lambda: channel(sides={"right": sdc.Wall()}),
    "quantity.p.upper = -5 cannot be met": lambda: channel(
        sdc.Control(profile=BELT, lower=-1, upper=1), quantities={"p": probe(upper=-5)}
    ),
    "quantity.p.upper = 0.1 cannot be met. Within its bounds": lambda: channel(
        sdc.Control(profile=BELT, lower=-1, upper=1), quantities={"p": probe(over="max", upper=0.1)}
    ),
    "There is no control, and it is": lambda: channel(sdc.Wall(), quantities={"p": probe(upper=0)}),
    "it has no minimum, as it keeps falling": lambda: driven(
        probe(), sdc.Control(profile=BELT, constant=True), penalty=None
    ),
}


@pytest.mark.parametrize("words", REFUSED)
def test_what_has_no_optimum_is_refused_with_its_cause(words):
    with pytest.raises(sdc.InputError, match=words):
        sdc.solve(REFUSED[words]())


def test_a_force_has_an_optimum_with_smoothing_or_through_a_period():
    for problem in (driven(DRAG, penalty=sdc.L2(1.0)), driven(DRAG, time=PERIOD)):
        solution = sdc.solve(problem)
        assert solution.objective < solution.uncontrolled.objective
