"""Limits on fluxes, pumps with one amplitude, and fluxes as objectives."""

import json
from dataclasses import replace

import pytest
from helpers import CASES, COMM, annulus, command, cube, duct, problem, square

import stokes_dirichlet_control as sdc

ELEMENTS = ["two-grid", "taylor-hood"]
METHODS = ["direct", "iterative", "reference"]
PENALTIES = [sdc.Energy(1e-2), sdc.L2(1e-2), sdc.H1(1e-3)]
BOUNDS = {"lower": (-0.5, -0.5), "upper": (0.6, 0.6)}
PUMP = sdc.Control(profile="developed")


def limited(left=None, top=None, **changes):
    sides = {"left": sdc.Control(flux=left, **BOUNDS), "top": sdc.Control(flux=top, **BOUNDS)}
    return problem(sides=sides | changes.pop("sides", {}), **changes)


@pytest.mark.mpi
@pytest.mark.parametrize("element", ELEMENTS)
def test_limits_hold_on_every_level(element):
    for level in sdc.adapt(limited(-0.1, (0.15, 0.2), element=element), max_levels=4):
        flux = level.solution.flux
        assert (flux["left"], flux["top"]) == pytest.approx((-0.1, 0.15), abs=1e-12)


def test_a_range_that_does_not_bite_changes_nothing():
    free, wide = sdc.solve(limited()), sdc.solve(limited((-9, 9), ("-inf", 9)))
    assert wide.objective == pytest.approx(free.objective, rel=1e-10)
    assert wide.flux_multiplier == {"left": 0, "top": 0}


@pytest.mark.quick
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("right", [sdc.Outflow(), sdc.Control()])
def test_a_multiplier_is_what_more_flux_would_save(method, right):
    def optimum(flux):
        return sdc.solve(limited(flux, (0.05, 0.2), sides={"right": right}), method=method)

    saved = (optimum(-0.1 - 1e-5).objective - optimum(-0.1 + 1e-5).objective) / 2e-5
    assert optimum(-0.1).flux_multiplier["left"] == pytest.approx(saved, rel=1e-5)


@pytest.mark.mpi
@pytest.mark.parametrize("method", METHODS)
def test_limits_may_repeat_the_balance_of_a_closed_domain(method):
    closed = {"right": sdc.Wall()}
    one, both = (sdc.solve(limited(-0.1, top, sides=closed), method=method) for top in (None, 0.1))
    assert both.objective == pytest.approx(one.objective, rel=1e-9)


@pytest.mark.mpi
@pytest.mark.quick
@pytest.mark.parametrize(
    ("left", "top", "right", "message"),
    [
        (-2, None, sdc.Outflow(), r"boundary\.left\.flux cannot be met.* only -0\.5"),
        (-0.1, (0.2, 0.3), sdc.Wall(), r"boundary\.left\.flux and boundary\.top\.flux.*no outflow"),
        ((0.3, 0.1), None, sdc.Outflow(), r"boundary\.left\.flux"),
        ((0, 1, 2), None, sdc.Outflow(), r"boundary\.left\.flux"),
        ("inf", None, sdc.Outflow(), r"boundary\.left\.flux"),
    ],
)
def test_limits_that_cannot_be_met_name_their_parts(left, top, right, message):
    with pytest.raises(sdc.InputError, match=message):
        sdc.solve(limited(left, top, sides={"right": right}))


def test_a_tangential_control_has_no_flux_to_limit():
    def sliding(flux):
        return sdc.solve(problem(sides={"top": sdc.Control(direction="tangential", flux=flux)}))

    assert sliding(0).objective == pytest.approx(sliding(None).objective, rel=1e-10)
    with pytest.raises(sdc.InputError, match=r"boundary\.top\.flux cannot be met"):
        sliding(0.1)


@pytest.mark.parametrize("penalty", PENALTIES, ids=lambda own: type(own).__name__)
def test_limits_and_pumps_in_space_agree_with_the_reference(penalty):
    sides = {
        "bottom": sdc.Control(direction="normal", lower=-0.1, upper=0.1, flux=0),
        "top": sdc.Control(profile="developed", lower=0, upper=1),
        "front": sdc.Control(profile=("x*(1 - x)*z*(1 - z)", 0, 0)),
        "right": sdc.Pressure(2),
    }
    objective = sdc.Tracking(("1 - z", "x*y", 0)) + sdc.Flux("right", target=0.6, weight=3)
    case = duct(sides=sides, objective=objective, regularization=penalty)
    default, reference = sdc.solve(case), sdc.solve(case, method="reference")
    assert default.objective == pytest.approx(reference.objective, rel=1e-9)
    assert default.amplitude == pytest.approx(reference.amplitude, rel=1e-6)
    assert default.flux_multiplier == pytest.approx(reference.flux_multiplier, rel=1e-6)
    assert default.flux["top"] == pytest.approx(-default.amplitude["top"], rel=1e-12)
    assert abs(default.flux["bottom"]) < 1e-12 < default.amplitude["top"]
    assert abs(sdc.taylor_test(case).rates - 2).max() < 1e-3


@pytest.mark.parametrize(("size", "speed"), [(1, 1), (1e-4, 1e-3)])
@pytest.mark.parametrize("upper", [None, 0.5])
def test_a_pump_has_the_amplitude_of_the_formula(size, speed, upper):
    """Between plates, J = (w/2)(a − target)² + (ρ/2)·1.2a²/size for the rate a."""
    rate = size * speed
    domain = sdc.read_mesh(CASES / "channel" / "mesh.msh", scale=size)
    sides = {
        "outlet": replace(PUMP, upper=upper and upper * rate),
        "inlet": sdc.Outflow(),
        "rest": sdc.Wall(where="otherwise"),
    }
    case = sdc.Problem(
        domain,
        boundaries=sides,
        objective=sdc.Flux("inlet", target=rate, weight=rate**-2),
        regularization=sdc.L2(0.1 * size / rate**2),
        element="taylor-hood",
    )
    solution = sdc.solve(case)
    assert solution.amplitude["outlet"] / rate == pytest.approx(upper or 1 / (1 + 0.12))
    assert solution.active_upper == (upper is not None)


@pytest.mark.parametrize("element", ELEMENTS)
def test_amplitudes_reach_one_limit_adaptively_and_uniformly(element):
    sides = {"left": PUMP, "top": sdc.Control(profile=("sin(pi*x)^2", 0), upper=0.4)}
    case = problem(sides=sides | {"bottom": sdc.Control(flux=0, **BOUNDS)}, element=element)
    *_, adaptive = sdc.adapt(case, theta=0.6, max_dofs=12_000)
    *_, uniform = sdc.adapt(case, theta=1, max_dofs=12_000)
    assert adaptive.objective == pytest.approx(uniform.objective, rel=2e-3)
    assert adaptive.solution.amplitude == pytest.approx(uniform.solution.amplitude, rel=5e-3)


@pytest.mark.parametrize("element", ELEMENTS)
def test_a_rotor_turns_in_a_closed_ring(element):
    """Couette flow is u = a(4/r − r)/3, so tracking it for a = 1 finds that amplitude."""
    swirl = "(4/(x^2 + y^2) - 1)/3"
    case = sdc.Problem(
        annulus(),
        boundaries={
            "inner": sdc.Control(profile=("-y", "x"), curve="auto"),
            "outer": sdc.Wall(curve="auto"),
        },
        objective=sdc.Tracking((f"-y*{swirl}", f"x*{swirl}")),
        regularization=sdc.L2(1e-9),
        element=element,
    )
    errors = [own.solution.amplitude["inner"] - 1 for own in sdc.adapt(case, theta=1, max_levels=3)]
    assert abs(errors[2]) < abs(errors[1]) / 3.5
    assert abs(4 * errors[2] - errors[1]) / 3 < 3e-4


@pytest.mark.mpi
def test_a_closed_domain_sets_its_only_pump():
    sides = {"left": sdc.Velocity(inflow=0.3), "top": PUMP, "right": sdc.Wall()}
    assert sdc.solve(problem(sides=sides)).amplitude == pytest.approx({"top": -0.3})
    with pytest.raises(sdc.InputError, match=r"boundary\.top.*net flux of 0\.3"):
        sdc.solve(problem(sides=sides | {"top": replace(PUMP, lower=0)}))


@pytest.mark.parametrize(
    ("control", "message"),
    [
        (sdc.Control(profile=(0, 0)), "profile is zero"),
        (sdc.Control(profile="developed", direction="normal"), "profile"),
        (sdc.Control(profile="developed", lower=(0, 0)), "lower"),
        (sdc.Control(profile="developed", lower="x"), "lower"),
        (sdc.Control(profile="developed", lower=1, upper=0), "lower"),
        (sdc.Control(profile="develop"), "profile"),
    ],
)
def test_bad_pumps_are_refused(control, message):
    with pytest.raises(sdc.InputError, match=rf"boundary\.top.*{message}"):
        sdc.solve(problem(sides={"top": control}))


def test_a_flux_objective_names_the_parts_there_are():
    with pytest.raises(sdc.InputError, match=r"objective\.flux\.boundary.*'right'"):
        problem(objective=sdc.Flux("rihgt", target=1))


@pytest.mark.parametrize("domain", [square, cube])
def test_a_split_between_outlets_converges(domain):
    sides = {"left": PUMP, "right": sdc.Outflow(), "top": sdc.Pressure(1), "bottom": PUMP}
    case = sdc.Problem(
        domain(),
        boundaries=sides | {"rest": sdc.Wall(where="otherwise")} if domain is cube else sides,
        objective=sdc.Flux("right", target=0.7) + sdc.Flux("top", target=0.3),
        regularization=sdc.L2(1e-10),
    )
    first, *_, last = sdc.adapt(case, theta=0.5, max_levels=3)
    assert (last.solution.flux["right"], last.solution.flux["top"]) == pytest.approx(
        (0.7, 0.3), 1e-5
    )
    assert last.estimator.total < first.estimator.total
    assert first.solution.iterations <= 8


@pytest.mark.mpi
def test_amplitudes_and_multipliers_are_stored(folder):
    case = limited(top=0.05, sides={"left": PUMP})
    sdc.run(case, folder, max_levels=1, plots=False)
    last = sdc.run(case, folder, max_levels=2, plots=False, resume=True)
    loaded, level = sdc.load(folder), json.loads((folder / "summary.json").read_text())["levels"][1]
    assert loaded.amplitude == level["amplitude"] == last.amplitude
    assert loaded.flux_multiplier == level["flux_multiplier"] == last.flux_multiplier
    assert (list(last.amplitude), list(last.flux_multiplier)) == (["left"], ["top"])
    with pytest.raises(sdc.InputError, match=r"boundary\.top\.flux"):
        sdc.run(limited(top=0.06, sides={"left": PUMP}), folder, plots=False, resume=True)


def test_the_command_prints_amplitudes_fluxes_and_forces(folder):
    text = command("solve", CASES / "pumps" / "case.toml", "--out", folder).stdout
    level = json.loads((folder / "summary.json").read_text())["levels"][0]
    lines = [line.split() for line in text.splitlines()]
    printed = dict(zip(lines[0][6:9], map(float, lines[1][5:8])))
    assert printed == pytest.approx(level["amplitude"], abs=0.1)
    outlet, walls = (
        next(k for k, line in enumerate(lines) if [part] == line[:1])
        for part in ("outlet", "walls")
    )
    assert float(lines[outlet][3]) == pytest.approx(level["flux"]["outlet"], abs=0.1)
    without = level["uncontrolled"]
    assert float(lines[outlet + 1][1]) == float(f"{without['flux']['outlet']:.4g}")
    assert float(lines[walls + 1][2]) == float(f"{without['force']['walls'][0]:.4g}")


@pytest.mark.parametrize("domain", [square, cube])
@pytest.mark.parametrize("rho", [1e-2, 1e-8, 1e-11])
def test_a_stiff_flux_term_costs_no_steps(domain, rho):
    sides = {"left": sdc.Control(upper=[3] * domain().dim), "right": sdc.Outflow()}
    case = sdc.Problem(
        domain(),
        boundaries=sides | {"top": sdc.Pressure(1), "rest": sdc.Wall(where="otherwise")},
        objective=sdc.Flux("right", target=0.1),
        regularization=sdc.L2(rho),
    )
    solution, firm = sdc.solve(case), sdc.solve(replace(case, regularization=sdc.L2(1e-7)))
    assert solution.iterations <= 20
    if rho < 1e-7:  # The least control that gives the flux.
        assert solution.control_nodes.control == pytest.approx(firm.control_nodes.control, abs=1e-4)


@pytest.mark.parametrize("domain", [square, cube])
def test_a_pump_between_slip_walls_drives_a_plug(domain):
    mesh, rest = domain(), sdc.Slip(where="otherwise")
    case = sdc.Problem(
        mesh,
        boundaries={"left": PUMP, "right": sdc.Outflow(), "rest": rest},
        objective=sdc.Tracking([2] + [0] * (mesh.dim - 1)),
        regularization=sdc.L2(1),
        element="taylor-hood",
    )
    assert sdc.solve(case).amplitude["left"] == pytest.approx(1)


def test_a_profile_that_does_not_end_at_zero_gets_a_notice(caplog):
    sdc.solve(problem(sides={"top": sdc.Control(profile=("sin(pi*x)", 0)), "left": PUMP}))
    assert not caplog.text
    sdc.solve(problem(sides={"top": sdc.Control(profile=("x", 0))}))
    assert COMM.bcast("boundary.top: the profile jumps to zero at (1, 1)" in caplog.text)
