"""The error bars of a solution, and the readings of its quantities."""

import math
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace

import numpy as np

from ..discrete_problem.solved import SolvedSystem
from ..error_bar.bar import ErrorBar, ErrorBars
from ..functionals.functional import Functional
from ..optimality.noise import Noise
from ..optimality.optimise import Optimum
from ..optimality.reduced import Evaluation, ReducedCost
from ..optimality.sensitivity import Moved, Sensitivity, limit_prices
from ..optimality.system import solved_system
from ..results.reading import Reading
from ..results.solution import Flow
from ..solvers.progress import TOLERANCE
from ..support.arrays import Floats
from ..support.stages import timed

_ROUNDING = 1e-12  # Of the terms of a sum.
# The accuracy of the solve with the Hessian. A bar needs little, and a curve's correction more.
_FOR_BARS, _FOR_CURVES = 0.03, 0.01


@dataclass(frozen=True)
class Measured:
    """The bars of the objective and of each quantity, and the readings that follow from them."""

    objective: ErrorBar
    bars: dict[str, ErrorBar]
    readings: dict[str, Reading]


def with_bars(flow: Flow, cost: ReducedCost, point: Evaluation) -> Flow:
    """The flow of a given control, with its bars, and its quantities corrected for curves."""
    given = Optimum(cost, point, 0 * point.x, np.zeros(0), 0, point.residual, None)
    defined = {name: own.value for name, own in flow.quantity.items() if not math.isnan(own.value)}
    measured = measure(given, solved_system(cost, point, [], True), flow.terms, values=defined)
    readings = {**flow.quantity, **measured.readings}
    return replace(flow, objective_error=measured.objective.size, quantity=readings)


def measure(
    optimum: Optimum,
    system: SolvedSystem,
    terms: Mapping[str, float],
    noise: Noise | None = None,
    values: Mapping[str, float] | None = None,
) -> Measured:
    """For an optimum with these terms of J, and all quantities or those with `values`.

    All ranks must call this.
    """
    discrete = system.discrete
    objective = ErrorBar(0.0, np.zeros((len(discrete.spaces.cells), 4)))
    if not (discrete.statement.has_objective or discrete.quantities):
        return Measured(objective, {}, {})
    with ExitStack() as stack:
        with timed("error bar"):
            errors = ErrorBars(system, stack)
            objective = errors.of_objective(_ROUNDING * sum(map(abs, terms.values())))
        with timed("quantities"):
            if values is None:
                values = {name: f.value(system.state) for name, f in discrete.quantities.items()}
            found = _quantity_bars(optimum, errors, values, system.is_given) if values else {}
    prices = {} if system.is_given else optimum.prices
    readings = {
        name: Reading(
            values[name] + bar.correction,
            bar.size,
            prices.get(name),
            _frequency(system, name),
            float(noise.of(slope[None])[0]) if noise else None,
        )
        for name, (bar, slope) in found.items()
    }
    return Measured(objective, {name: bar for name, (bar, _) in found.items()}, readings)


def _frequency(system: SolvedSystem, name: str) -> float | None:
    growth = system.discrete.growth
    return (
        growth.frequency(system.state)
        if growth and system.discrete.quantities[name] is growth
        else None
    )


def _quantity_bars(
    optimum: Optimum, errors: ErrorBars, values: Mapping[str, float], is_given: bool
) -> dict[str, tuple[ErrorBar, Floats]]:
    """Each with the quantity's derivative by the unknowns.

    A limit that bites fixes its quantity. Its bar is for the true flow under this control.
    """
    cost, bars = optimum.cost, {}
    tolerance = _FOR_CURVES if cost.discrete.boundary.is_curved.any() else _FOR_BARS
    held = set() if is_given else optimum.biting
    at_optimum = Sensitivity(optimum, tolerance, is_given), errors
    if held:
        under_control = Sensitivity(optimum, tolerance, True), errors.with_control_given()

    def bar(name: str, functional: Functional) -> tuple[ErrorBar, Floats]:
        sensitivity, own = under_control if name in held else at_optimum
        moved = sensitivity.moved_by(functional)
        prices = limit_prices(optimum) + moved.prices
        system = solved_system(cost, moved.point, prices, is_given or name in held)
        rounding = _rounding(optimum, moved, values[name])
        return own.of_quantity(
            system, moved.weight, rounding, corrects=name not in held
        ), moved.slope.weights

    for name in values:
        functional = cost.discrete.quantities[name]
        # Of modes that are held level, any may be the one that truly leads.
        level = (
            optimum.level_branches if name in held and functional is cost.discrete.growth else []
        )
        bars[name] = max(
            (bar(name, f) for f in level or [functional]), key=lambda pair: pair[0].size
        )
    return bars


def _rounding(optimum: Optimum, moved: Moved, value: float) -> float:
    """What the solvers leave: of the flow's equations, and of the optimality of its control."""
    cost, point = optimum.cost, optimum.point
    products = np.abs(moved.slope.adjoint * np.abs(point.state)).sum()
    of_flow = abs(value) + cost.equations.unit * cost.comm.allreduce(products)
    return _ROUNDING * of_flow + TOLERANCE * np.abs(moved.slope.weights).sum() * cost.speed(
        point.state
    )
