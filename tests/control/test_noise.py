"""How far the noise of measurements has moved a fit, and what wild vectors do to it."""

import csv
import json
from dataclasses import replace

import numpy as np
import piv
import pytest
from bodies import pipe
from helpers import COMM, cube, square
from scipy.linalg import eigh

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control import quantity as q
from stokes_dirichlet_control.cli.outcome import outcome
from stokes_dirichlet_control.drivers.adaptivity.loop import Plan
from stokes_dirichlet_control.error.noise import Posterior
from stokes_dirichlet_control.flow.functionals.autocorrelation import summed_correlation

pytestmark = pytest.mark.mpi
QUANTITIES = {"drop": q.Pressure(boundary="left"), "rate": q.Flux("right")}


def channel(domain=None, control=None, penalty=None, first=0.02, count=150, keys=None, **changes):
    domain, random = domain or square(6), np.random.default_rng(0)
    points = random.uniform(0.02, 0.98, (count, domain.dim))
    points[:, 0] = random.uniform(first, 0.98, count)
    values = 0.05 * random.normal(size=points.shape)
    values[:, 0] += np.prod(4 * points[:, 1:] * (1 - points[:, 1:]), axis=1)
    sides = {"left": control or sdc.Control(), "right": sdc.Outflow()}
    return sdc.Problem(
        domain,
        boundaries=sides | {"rest": sdc.Wall(where="otherwise")},
        objective=sdc.Measurements(points, values, **keys or {}),
        regularization=penalty or sdc.H1(1e-5),
        quantities=QUANTITIES,
        **{"element": "taylor-hood"} | changes,
    )


def dense_noise(case, solution, width):
    """Of the control and the quantities, from the flow of each unknown, for a prior this wide."""
    points, weight = case.objective.points, case.objective.weight / len(case.objective.points)
    with sdc.ReducedObjective(case) as objective:
        units, zero = np.eye(objective.size), np.zeros(objective.size)
        hessian = np.array([objective(e)[1] - objective(zero)[1] for e in units])
        flows = [objective.flow(e) for e in units]
        fixed = np.array([flow.flux["left"] for flow in flows])[:, None]
    nodes, residuals = solution.control_nodes, solution.measurements.residuals
    at_nodes = np.array([flow.at(nodes.points).ravel() for flow in flows])
    seen = np.array([flow.at(points).ravel() for flow in flows])
    of_data, x = weight * seen @ seen.T, np.linalg.lstsq(at_nodes.T, nodes.control.ravel())[0]
    of_penalty = (hessian - of_data) @ x
    if case.boundaries["left"].flux is not None:
        hessian += 1e8 * hessian.max() * fixed @ fixed.T / np.sum(fixed**2)
    shares, modes = eigh(of_data, hessian)
    variance = weight * np.sum(residuals**2) / (residuals.size - shares.sum())
    variance *= summed_correlation(points, residuals, shares.sum() / residuals.size)
    shown = (of_penalty @ modes) ** 2 / variance - shares * (1 - shares) ** 2
    biases = np.maximum(width * (1 - shares), shown / np.where(shares > 0.5, shares**2, np.inf))
    rows = np.c_[at_nodes, [(flow.mean_pressure["left"], flow.flux["right"]) for flow in flows]]
    noises = np.sqrt(variance * (rows.T @ modes) ** 2 @ (shares + biases))
    return noises[:-2].reshape(nodes.points.shape), noises[-2:]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "share"),
    [
        ({}, 0.08),
        ({"first": 0.5}, 0.08),
        ({"penalty": sdc.L2(1e-3), "element": "two-grid", "keys": {"weight": 5}}, 0.08),
        ({"penalty": sdc.Energy(1e-3)}, 0.25),  # The penalty's own inverse is only modelled.
        ({"control": sdc.Control(direction="normal", flux=-0.6)}, 0.08),
        ({"control": sdc.Control(profile="developed")}, 1e-4),
        ({"domain": pipe}, 0.08),
        ({"domain": lambda: cube((3, 3, 3)), "penalty": sdc.H1(1e-4)}, 0.08),
    ],
    ids=["near", "far", "l2", "energy", "flux", "pump", "axis", "space"],
)
@pytest.mark.parametrize("method", ["direct", "iterative"])
def test_it_is_that_of_the_dense_posterior(changes, share, method, monkeypatch):
    widths, width = [], Posterior.width
    monkeypatch.setattr(
        Posterior, "width", lambda *given: widths.append(width(*given)) or widths[0]
    )
    case = channel(**changes | {"domain": changes.get("domain", lambda: None)()})
    case = replace(case, objective=replace(case.objective, outliers="keep"))
    solution = sdc.solve(case, method=method)
    control, quantities = dense_noise(case, solution, *widths)
    assert solution.control_nodes.noise[:, :-1] == pytest.approx(control, rel=share, abs=1e-9)
    found = [reading.noise for reading in solution.quantity.values()]
    assert found == pytest.approx(quantities, rel=share, abs=1e-5)


def test_a_fitted_pump_has_one_noise_at_all_its_nodes_and_in_the_last_lines():
    (level,) = sdc.adapt(channel(control=sdc.Control(profile="developed")), max_levels=1)
    noise = level.solution.quantity["rate"].noise
    assert level.solution.control_nodes.noise[:, -1] == pytest.approx(noise, rel=1e-4)
    line = next(row for row in outcome(level, Plan(), False).splitlines() if "amplitude" in row)
    assert line.endswith(f"(mesh) ± {noise:.1e} (noise).")


def test_its_cost_does_not_grow_with_the_control(monkeypatch):
    counts, plain = [], Posterior.variances

    def counted(self, *arguments):
        counts.append(len(self._directions))
        return plain(self, *arguments)

    monkeypatch.setattr(Posterior, "variances", counted)
    coarse, fine = (sdc.solve(channel(square(n), first=0.2)) for n in (12, 48))
    assert counts[-1] <= counts[0] + 2 < 25
    assert fine.quantity["rate"].noise == pytest.approx(coarse.quantity["rate"].noise, rel=0.05)


def test_a_bound_does_not_narrow_it_and_a_fixed_component_has_none():
    free, bounded, fixed = (
        sdc.solve(channel(control=sdc.Control(lower=lower, upper=upper)))
        for lower, upper in [(None, None), (None, (0.97, 1)), ((-9, 0), (9, 0))]
    )
    assert bounded.active_upper > 0
    assert bounded.control_nodes.noise[:, 0] == pytest.approx(
        free.control_nodes.noise[:, 0], rel=0.1
    )
    assert fixed.control_nodes.noise[:, 0].all() and not fixed.control_nodes.noise[:, 1].any()


@pytest.mark.parametrize(
    ("first", "words"), [(0.02, "control's noise is"), (0.7, "hardly determine")]
)
def test_the_last_lines(first, words):
    plan, case = (
        Plan(max_levels=1),
        channel(first=first, count=600, penalty=sdc.H1("auto")),
    )
    text = outcome(next(sdc.adapt(case, max_levels=1)), plan, False)
    assert words in text and text.count(" (mesh) ± ") == 2


def wild_channel(outliers):
    case = channel(count=600)
    values = case.objective.values.copy()
    values[::50] = np.random.default_rng(1).choice([-2, 2], (12, 2))
    return replace(case, objective=replace(case.objective, values=values, outliers=outliers))


def test_wild_vectors_get_a_notice_and_clean_ones_none(caplog):
    sdc.solve(channel(count=600))
    sdc.solve(wild_channel("drop"))
    assert not caplog.text
    assert sdc.solve(wild_channel("keep")).measurements.outliers == 0
    assert COMM.rank or "12 of the 600 vectors stand out" in caplog.text
    with pytest.raises(sdc.InputError, match=r"measurements.outliers: 'yes'"):
        wild_channel("yes")


def test_dropping_is_fitting_the_others():
    case, is_kept = wild_channel("drop"), np.arange(600) % 50 > 0
    others = sdc.Measurements(case.objective.points[is_kept], case.objective.values[is_kept])
    found, wanted = (
        sdc.solve(replace(case, objective=term, regularization=sdc.H1(1e-4)))
        for term in (case.objective, others)
    )
    assert (found.measurements.dropped == ~is_kept).all() and found.measurements.used == 588
    assert found.objective == pytest.approx(wanted.objective, rel=1e-9)
    assert found.measurements.rms == pytest.approx(wanted.measurements.rms)
    assert found.quantity["drop"].noise == pytest.approx(wanted.quantity["drop"].noise, rel=1e-3)
    assert sdc.taylor_test(case).rates[-1] == pytest.approx(2, abs=0.02)


def test_the_files_have_it_all(folder):
    solution = sdc.run(wild_channel("drop"), folder, max_levels=2, plots=False)
    level = json.loads((folder / "summary.json").read_text())["levels"][-1]
    assert level["measurements"]["outliers"] == 12
    assert level["quantity"]["drop"]["noise"] == solution.quantity["drop"].noise > 0
    residuals, control = (
        list(csv.DictReader((folder / name).read_text().splitlines()))
        for name in ("residuals.csv", "control.csv")
    )
    assert [row["outlier"] for row in residuals[:51]] == ["1", *"0" * 49, "1"]
    assert [float(row["noise_y"]) for row in control] == solution.control_nodes.noise[:, 1].tolist()
    loaded = sdc.load(folder)
    assert loaded.quantity == solution.quantity and loaded.measurements.outliers == 12
    assert np.array_equal(loaded.control_nodes.noise, solution.control_nodes.noise, equal_nan=True)
    with pytest.raises(sdc.InputError, match="outliers"):
        sdc.run(wild_channel("keep"), folder, max_levels=3, plots=False, resume=True)


def test_a_rho_that_is_far_too_large_does_not_narrow_it():
    """It flattens the inflow, and the band takes that in."""
    nodes = sdc.solve(channel(first=0.3, penalty=sdc.H1(0.1))).control_nodes
    errors = abs(nodes.control[:, 0] - 4 * nodes.points[:, 1] * (1 - nodes.points[:, 1]))
    assert errors.max() > 0.2 and (errors < 2 * nodes.noise[:, 0]).all()


@pytest.mark.slow
def test_the_step_with_wild_vectors():
    """One draw of `benchmarks/noise.py`."""
    term, is_wild = piv.vectors(0, wild=0.03)
    solution = piv.fit(term)
    assert solution.measurements.dropped[is_wild].mean() > 0.9
    assert not solution.measurements.dropped[~is_wild].any()
    for name, found in solution.quantity.items():
        true = piv.truth().quantity[name].value
        assert abs(found.value - true) < 2 * found.noise < abs(true)


def test_a_stored_fit_that_has_no_noise_gets_no_verdict():
    level = next(sdc.adapt(channel(), max_levels=1))
    nodes = replace(level.solution.control_nodes, noise=np.nan * level.solution.control_nodes.noise)
    stored = replace(level, solution=replace(level.solution, control_nodes=nodes))
    assert "hardly" not in outcome(stored, Plan(max_levels=1), False)
