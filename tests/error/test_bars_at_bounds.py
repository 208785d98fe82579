"""Where a control lies on its bounds, the bars of powers and of their formulas cover the error."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import needs_gmsh
from known_quantities import discs, least_drag, ratios

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control import quantity as q


@needs_gmsh
@pytest.mark.parametrize(
    ("radius", "edges", "bound", "rho", "accuracy"),
    [(5.0, 20, 0.269, 1, 1e-4), (5.22, 29, 0.649, 1.9, 2.428e-3)],
)
def test_the_least_drag_by_a_bounded_skin(radius, edges, bound, rho, accuracy):
    case = least_drag(None, radius, bound, rho, discs(radius, edges))
    quantities = case.problem.quantities | {
        "drag": q.Force("inner", [1, 0], accuracy=accuracy / 10),
        "heat": q.Power(accuracy=accuracy),
        "ratio": q.Formula("heat/drag"),
    }
    case = replace(case, truth=case.truth | {"ratio": case.truth["heat"] / case.truth["drag"]})
    levels = list(sdc.adapt(replace(case.problem, quantities=quantities), max_dofs=15_000))
    assert levels[-1].solution.active_upper > 0
    assert (found := ratios(case, levels)).min() >= 1 and np.median(found) < 10


@needs_gmsh
def test_a_ratio_whose_denominator_is_hardly_known():
    """The skin takes nearly all the drag away, so the formula is far from linear in its error."""
    case = least_drag(None, 1.72, 3.45, 4.4, discs(1.72, 28))
    quantities = case.problem.quantities | {"ratio": q.Formula("heat/drag")}
    found = sdc.solve(replace(case.problem, quantities=quantities)).quantity["ratio"]
    assert abs(found.value - case.truth["heat"] / case.truth["drag"]) <= found.error
