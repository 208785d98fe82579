"""ρ without units: `relative`, the notice of an idle control, and sweeps."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from helpers import duct, problem, square, write_case
from known_optima import step
from scipy.linalg import eigh, null_space

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.cli import main
from stokes_dirichlet_control.flow.solvers.stokes_solver import StokesSolver
from stokes_dirichlet_control.support.parallel import on_root


def dense_scale(case, norm):
    """From whole Hessians, by differences of the public gradient."""

    def hessian(rho):
        with sdc.ReducedObjective(replace(case, regularization=norm(rho))) as objective:
            rows = [own.A for own in objective.constraints]
            basis = null_space(np.vstack(rows)) if rows else np.eye(objective.size)
            at_zero = objective(np.zeros(objective.size))[1]
            return np.array([objective(x)[1] - at_zero for x in basis.T]) @ basis

    once, twice = hessian(1.0), hessian(2.0)
    return eigh(2 * once - twice, twice - once, eigvals_only=True)[-1]


CASES = {
    "tracking": lambda: problem(square(3)),
    "dissipation": lambda: problem(square(3), objective=sdc.Dissipation(), element="taylor-hood"),
    "closed": lambda: problem(square(3), sides={"right": sdc.Wall()}),
    "pump and flux": lambda: problem(
        square(3), sides={"left": sdc.Control(profile="developed")}, objective=sdc.Flux("right", 1)
    ),
    "space": lambda: duct(),
}


@pytest.mark.parametrize("norm", [sdc.Energy, sdc.L2, sdc.H1])
@pytest.mark.parametrize("name", CASES)
def test_relative_is_a_share_of_the_largest_eigenvalue(name, norm):
    case = CASES[name]()
    solution = sdc.solve(replace(case, regularization=norm(relative=0.01)))
    assert solution.rho == pytest.approx(0.01 * dense_scale(case, norm), rel=1e-3)
    given = sdc.solve(replace(case, regularization=norm(solution.rho)))
    assert solution.objective == pytest.approx(given.objective, rel=1e-9)


@pytest.mark.parametrize("norm", [sdc.Energy, sdc.H1])
def test_a_uniform_control_that_the_penalty_does_not_see_is_left_out(norm):
    sides = dict.fromkeys(("left", "right", "top", "bottom"), sdc.Control())
    assert 1e-3 < sdc.solve(problem(sides=sides, regularization=norm(relative=1))).rho < 1


@pytest.mark.parametrize("norm", [sdc.Energy, sdc.L2, sdc.H1])
def test_relative_gives_the_same_run_in_any_units(norm):
    plain, scaled = (
        list(sdc.adapt(replace(case, regularization=norm(relative=1e-2)), accuracy=2e-3))
        for case in (step(), step(1e-4, 1e-3, 1e9))
    )
    assert [level.dofs for level in scaled] == [level.dofs for level in plain]
    assert scaled[-1].objective == pytest.approx(1e9 * plain[-1].objective, rel=1e-6)
    assert len({level.solution.rho for level in scaled}) == 1 < len(scaled)


@pytest.mark.mpi
@pytest.mark.quick
def test_a_resumed_run_keeps_its_rho(folder):
    case = problem(objective=sdc.Dissipation(), force=("y", 0), regularization=sdc.L2(relative=0.1))
    first = sdc.run(case, folder, max_levels=1, plots=False)
    assert sdc.run(case, folder, max_levels=3, resume=True, plots=False).rho == first.rho
    levels = json.loads((folder / "summary.json").read_text())["levels"]
    assert [level["rho"] for level in levels] == [sdc.load(folder).rho] * 3
    with pytest.raises(sdc.InputError, match=r"regularization\.relative"):
        sdc.run(replace(case, regularization=sdc.L2(relative=0.2)), folder, resume=True)


@pytest.mark.parametrize(
    ("regularization", "message"),
    [
        (sdc.Energy(1, relative=1), "not both"),
        (sdc.Energy(), "rho is missing"),
        (sdc.L2(relative=0), "relative must be positive"),
    ],
)
def test_bad_penalties(regularization, message):
    with pytest.raises(sdc.InputError, match=message):
        problem(regularization=regularization)


@pytest.mark.mpi
def test_relative_needs_a_control_that_acts():
    pump = {"left": sdc.Control(profile="developed"), "top": sdc.Wall(), "right": sdc.Wall()}
    with pytest.raises(sdc.InputError, match="no effect"):
        sdc.solve(problem(sides=pump, regularization=sdc.L2(relative=1e-3)))


@pytest.mark.mpi
def test_an_idle_control_gets_a_notice_with_a_rho_that_acts(caplog):
    case = replace(step(1e-4, 1e-3, 1e-14), regularization=sdc.Energy(1e-2))
    sdc.solve(case)
    text = on_root(case.domain.comm, lambda: caplog.text)
    assert "leaves the control idle" in text
    caplog.clear()
    rho = float(text.split("Try rho = ")[1].split(",")[0])
    solution = sdc.solve(replace(case, regularization=sdc.Energy(rho)))
    assert solution.objective < 0.9 * solution.uncontrolled.objective
    assert "idle" not in caplog.text


def test_a_control_that_its_bounds_hold_is_not_called_idle(caplog):
    held = sdc.Control(direction="normal", lower=0)
    solution = sdc.solve(
        problem(sides={"left": held, "top": sdc.Wall()}, objective=sdc.Flux("right", 1))
    )
    assert solution.terms["regularization"] == 0
    assert "idle" not in caplog.text


@pytest.mark.mpi
def test_a_sweep_factorises_once_and_matches_single_solves(monkeypatch):
    made, make = [], StokesSolver.__init__
    monkeypatch.setattr(StokesSolver, "__init__", lambda *given: made.append(make(*given)))
    solutions = sdc.sweep(problem(), [1, 1e-2, 1e-4])
    assert len(made) == 1
    for rho, solution in zip([1, 1e-2, 1e-4], solutions, strict=True):
        alone = sdc.solve(problem(regularization=sdc.Energy(rho)))
        assert (solution.rho, solution.objective) == (rho, pytest.approx(alone.objective, rel=1e-9))
        assert solution.objective_error == pytest.approx(alone.objective_error, rel=1e-5)
        assert sdc.estimate(solution).total == pytest.approx(sdc.estimate(alone).total, rel=1e-5)


@pytest.mark.parametrize(
    "given", [{"rho": []}, {"rho": 1}, {"relative": [-1]}, {"rho": [1], "relative": [1]}]
)
def test_bad_sweeps(given):
    with pytest.raises(sdc.InputError, match="sweep"):
        sdc.sweep(problem(), **given)


def test_the_command_writes_a_table_and_a_chart(folder, capsys):
    line = ["sweep", str(write_case(folder)), "--out", str(folder / "out")]
    assert main(line) == 0
    with (folder / "out" / "sweep.csv").open() as file:
        rows = list(csv.DictReader(file))
    relative, misfit, size = (
        np.array([float(row[k]) for row in rows]) for k in ("relative", "misfit", "control_norm")
    )
    assert relative == pytest.approx(np.logspace(1, -5, 13))
    assert (np.diff(misfit) < 0).all() and (np.diff(size) > 0).all()
    assert (folder / "out" / "sweep.png").stat().st_size > 10_000
    assert main(line) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert main([*line, "--overwrite", "--rho", "0.5"]) == 0
    assert (folder / "out" / "sweep.csv").read_text().splitlines()[1].startswith("0.5,")
