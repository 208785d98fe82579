"""Each feature of the physics, alone and with the others: its order, its gradient and its bars."""

import numpy as np
import pytest
from helpers import rate
from manufactured import CARREAU, FEATURES
from mpi4py import MPI

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control import quantity as q

each_feature = pytest.mark.parametrize("name", FEATURES)
QUANTITIES = {"drag": q.Force("top", [1, 0]), "heat": q.Power(), "tap": q.Pressure(boundary="left")}


@pytest.mark.parametrize(
    ("name", "element"),
    [
        *((name, "taylor-hood") for name in FEATURES),
        ("all-round", "two-grid"),
        ("all-flat", "two-grid"),
    ],
)
def test_error_and_estimator_fall_at_the_elements_order(name, element):
    levels = list(sdc.adapt(FEATURES[name].problem(element), theta=1, max_levels=4))[1:]
    dofs, errors = [own.dofs for own in levels], np.array([own.error["total"] for own in levels])
    assert 2 * rate(dofs, errors) > (1.85 if element == "taylor-hood" else 0.9)
    ratios = [own.estimator.total for own in levels] / errors
    # The estimator divides by the slope of the stress, which shear thins to 0.4 of the viscosity.
    most = 15 / (0.4 if FEATURES[name].viscosity == CARREAU else 1)
    assert min(ratios) > 0.5 and max(ratios) < min(1.5 * min(ratios), most), ratios


@pytest.mark.slow
@each_feature
def test_the_bars_of_a_limited_optimum_cover_the_way_to_a_finer_mesh(name):
    limit = q.Flux("top", upper=0.0)
    case = FEATURES[name].controlled(quantities=QUANTITIES | {"drawn": limit})
    coarse = sdc.solve(case := sdc.refine(case))
    fine = sdc.solve(sdc.refine(sdc.refine(case)), start=coarse)
    assert coarse.active_upper + coarse.active_lower > 0 and coarse.quantity["drawn"].multiplier > 0
    found = [
        (coarse.quantity[n].error, coarse.quantity[n].value - fine.quantity[n].value)
        for n in QUANTITIES
    ]
    found.append((coarse.objective_error, coarse.objective - fine.objective))
    ratios = [bar / abs(change) for bar, change in found]
    assert 1 < min(ratios) < 10, ratios


@pytest.mark.mpi
@pytest.mark.parametrize("name", ["resistance", "all-round", "all-flat"])
def test_ranks_and_methods_find_one_optimum(name):
    alone = sdc.solve(FEATURES[name].controlled(MPI.COMM_SELF))
    for method in ("direct", "iterative", *["reference"] * (name == "resistance")):
        shared = sdc.solve(FEATURES[name].controlled(), method=method)
        assert shared.objective == pytest.approx(alone.objective, rel=1e-8)
        assert shared.flux == pytest.approx(alone.flux, rel=1e-6)
        assert shared.objective_error == pytest.approx(alone.objective_error, rel=1e-3)


@pytest.mark.slow
@pytest.mark.mpi
def test_the_growth_rate_with_all_features():
    growth = {"quantities": {"g": q.Growth()}, "objective": sdc.Quantity("g")}
    case = FEATURES["all-round"].controlled(**growth)
    # Damped backflow makes the Jacobian jump where u·n changes its sign. This line has no jump.
    *_, before, last = sdc.taylor_test(case, seed=1).rates
    assert 2 * last - before == pytest.approx(2, abs=0.05)
    coarse, fine = (sdc.simulate(own).quantity["g"] for own in (case, sdc.refine(sdc.refine(case))))
    assert 1 < coarse.error / abs(coarse.value - fine.value) < 30
    assert sdc.modes(sdc.simulate(case), method="iterative")[0].growth == pytest.approx(
        coarse.value
    )


@pytest.mark.parametrize("name", ["all-round", "all-flat"])
def test_the_adjoint_meets_its_condition_at_an_opening(name):
    """If it were stated wrongly, the indicators there would fall only like the size of a cell."""
    case, sums = FEATURES[name].problem(objective=sdc.Tracking((1, 0))), []
    for level in sdc.adapt(case, theta=1, max_levels=4):
        x, y = level.solution.domain.corners().T
        is_middle = (x.max(axis=0) == 1) & (abs(y.mean(axis=0) - 0.3) < 0.1)
        sums.append(level.estimator.indicators.x.array[is_middle].sum())
    assert sums[-2] / sums[-1] > 10
