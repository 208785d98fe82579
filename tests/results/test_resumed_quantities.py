"""What a resumed run may change of its quantities."""

import json
from dataclasses import replace

import pytest
from helpers import COMM, problem

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control import quantity
from stokes_dirichlet_control.control.discrete.problem import discretize
from stokes_dirichlet_control.results.files.changes import differences
from stokes_dirichlet_control.results.files.fingerprint import fingerprint
from stokes_dirichlet_control.support.parallel import on_root

DRAG = quantity.Force("bottom", (1, 0))
QUANTITIES = {
    "drag": DRAG,
    "out": quantity.Flux("right", upper=0.3),
    "probe": quantity.Pressure(point=(0.5, 0.5)),
    "sum": quantity.Formula("drag + out"),
    "work": quantity.Integral(lambda u, grad_u, p, x, n: p * u[0] * n[0], boundary="right"),
    "mean": quantity.Velocity((1, 0), region="east"),
}


def prints(quantities=(), slip=0.1, **term):
    objective = [problem().objective, sdc.Quantity(**{"name": "drag"} | term)]
    stated = {name: q for name, q in (QUANTITIES | dict(quantities)).items() if q}
    case = problem(
        sides={"bottom": sdc.Slip(slip_length=slip)}, quantities=stated, objective=objective
    )
    return json.loads(json.dumps(fingerprint(discretize(case))))


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("changes", "keys"),
    [
        ({"drag": replace(DRAG, direction=(2, 0), accuracy=1e-3, tolerance=1)}, []),
        ({"probe": None, "heat": quantity.Power(), "sum": quantity.Formula("drag+out")}, []),
        ({"drag": replace(DRAG, direction=(1, 1))}, ["drag"]),
        ({"drag": replace(DRAG, boundary="top")}, ["drag"]),
        ({"drag": replace(DRAG, momentum=True)}, ["drag"]),
        ({"drag": replace(DRAG, lower=0)}, ["drag.lower"]),
        ({"out": quantity.Flux("right")}, ["out.upper"]),
        ({"out": quantity.Shear("right", upper=0.2)}, ["out", "out.upper"]),
        ({"more": quantity.Flux("top", upper=1)}, ["more.upper"]),
        ({"probe": quantity.Pressure(point=(0.5, 0.51))}, ["probe"]),
        ({"sum": quantity.Formula("drag - out")}, ["sum"]),
        ({"work": replace(QUANTITIES["work"], density=lambda u, grad_u, p, x: p * u[0])}, ["work"]),
        ({"mean": quantity.Velocity((1, 0), boundary="right")}, ["mean"]),
    ],
)
def test_only_what_a_quantity_measures_and_its_limits_count(changes, keys):
    assert differences(prints(), prints(changes)) == [f"quantity.{key}" for key in keys]


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({"slip": None}, "boundary.bottom.slip_length"),
        ({"slip": 0.2}, "boundary.bottom.slip_length"),
        ({"name": "out"}, "objective.quantity"),
        ({"target": 0.0}, "objective.quantity"),
        ({"weight": -1}, "objective.quantity"),
    ],
)
def test_terms_and_slip_lengths_count(changes, key):
    assert differences(prints(), prints(**changes)) == [key]


@pytest.mark.mpi
def test_a_finished_run_can_be_asked_for_one_more_number(folder):
    def run(levels, **quantities):
        case = problem(quantities=quantities)
        return sdc.run(case, folder, max_levels=levels, resume=True, plots=False)

    run(2)
    reading = run(2, drag=DRAG).quantity["drag"]
    *_, unbroken = sdc.adapt(problem(quantities={"drag": DRAG}), max_levels=2)
    assert reading.value == pytest.approx(unbroken.solution.quantity["drag"].value, rel=1e-6)
    assert sdc.load(folder).quantity == {"drag": reading}
    assert not run(3).quantity
    levels = on_root(COMM, lambda: json.loads((folder / "summary.json").read_text()))["levels"]
    assert [level["level"] for level in levels] == [0, 1, 2]
    with pytest.raises(sdc.InputError, match=r"has changed: quantity.drag\."):
        run(4, drag=replace(DRAG, direction=(0, 1)))
