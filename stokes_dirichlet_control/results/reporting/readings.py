"""The error bars of a solution, and the readings of its quantities."""

import math
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...control.reduced import Evaluation, ReducedCost
from ...control.search.optimise import Optimum
from ...control.sensitivity import Perturbed, Sensitivity
from ...control.system import SolvedSystem, solved_system
from ...error.bars.bar import ErrorBar, ErrorBars, widened, with_hidden_modes
from ...error.noise import Noise
from ...flow.functionals.composite import Composite
from ...flow.functionals.functional import Functional
from ...problem.quantities import Formula
from ...support.arrays import Floats
from ...support.constants import TOLERANCE
from ...support.stages import timed
from ..reading import Reading
from ..solution import Flow

_ROUNDING = 1e-12  # Of the terms of a sum.
# The accuracy of the solve with the Hessian. A bar needs little, and a curve's correction more.
_FOR_BARS, _FOR_CURVES = 0.03, 0.01


@dataclass(frozen=True)
class BarsAndReadings:
    """The bars of the objective, the quantities and the amplitudes, and the readings from them."""

    objective: ErrorBar
    bars: dict[str, ErrorBar]
    readings: dict[str, Reading]
    amplitude_errors: dict[str, float]


def with_bars(flow: Flow, cost: ReducedCost, point: Evaluation) -> Flow:
    """The flow of a given control, with its bars, and its quantities corrected for curves."""
    given = Optimum(cost, point, 0 * point.x, np.zeros(0), 0, point.residual, None)
    defined = {name: own.value for name, own in flow.quantity.items() if not math.isnan(own.value)}
    found = find_bars(given, solved_system(cost, point, [], True), flow.terms, values=defined)
    readings = {**flow.quantity, **found.readings}
    return replace(flow, objective_error=found.objective.size, quantity=readings)


def find_bars(
    optimum: Optimum,
    system: SolvedSystem,
    terms: Mapping[str, float],
    noise: Noise | None = None,
    values: Mapping[str, float] | None = None,
) -> BarsAndReadings:
    """The bars of an optimum with these terms of J, for all quantities or those with `values`.

    All ranks must call this.
    """
    discrete = system.discrete
    objective = ErrorBar(0.0, np.zeros((len(discrete.spaces.cells), 4)))
    if not (discrete.statement.has_objective or discrete.quantities):
        return BarsAndReadings(objective, {}, {}, dict.fromkeys(system.amplitudes, 0.0))
    with ExitStack() as stack:
        with timed("error bar"):
            errors = ErrorBars(system, stack)
            objective = errors.of_objective(_ROUNDING * sum(map(abs, terms.values())))
        with timed("quantities"):
            if values is None:
                values = {name: f.value(system.state) for name, f in discrete.quantities.items()}
            bars = _Bars(optimum, errors, system.is_given)
            found = {name: bars.of_quantity(name, value) for name, value in values.items()}
            of_pumps = {} if system.is_given else bars.of_amplitudes()
    ranges = {name: (bar.correction, bar.size) for name, (bar, _) in found.items()}
    multipliers, growth = {} if system.is_given else optimum.limit_multipliers, discrete.growth
    stated, whole, readings = discrete.statement.quantities, {}, {}
    for name, (bar, gradient) in found.items():
        functional, frequency = discrete.quantities[name], None
        if growth and functional is growth:
            bar = with_hidden_modes(bar, system, values[name])
            frequency = growth.frequency(system.state)
        elif isinstance(functional, Composite) and isinstance(stated[name].given, Formula):
            # A bar is linear in the errors, so a formula's curvature adds to it.
            bar = widened(bar, functional.remainder(system.state, ranges))
        deviation = float(noise.of(gradient[None])[0]) if noise else None
        value, whole[name] = values[name] + bar.correction, bar
        readings[name] = Reading(value, bar.size, multipliers.get(name), frequency, deviation)
    return BarsAndReadings(objective, whole, readings, of_pumps)


class _Bars:
    """The bars of the numbers that follow from an optimum, or from a control that `is_given`."""

    def __init__(self, optimum: Optimum, errors: ErrorBars, is_given: bool) -> None:
        self._optimum, self._discrete, self._errors = optimum, optimum.cost.discrete, errors
        self._tolerance = _FOR_CURVES if self._discrete.boundary.is_curved.any() else _FOR_BARS
        self._is_given = is_given

    def of_quantity(self, name: str, value: float) -> tuple[ErrorBar, Floats]:
        """A quantity's bar, and its gradient by the unknowns.

        An active limit fixes its quantity. Its bar is for the true flow under this control.
        """
        optimum, functional = self._optimum, self._discrete.quantities[name]
        is_held = not self._is_given and name in optimum.active_limits
        sensitivity, errors = self._under_control if is_held else (self._at_optimum, self._errors)

        def bar(functional: Functional) -> tuple[ErrorBar, Floats]:
            perturbed = sensitivity.perturbed_by(functional)
            system = self._system(perturbed, self._is_given or is_held)
            rounding = _rounding(optimum, perturbed, value)
            found = errors.of_quantity(system, perturbed.weight, rounding, corrects=not is_held)
            return found, perturbed.gradient.weights

        # Of modes that are held level, any may be the one that truly leads.
        level = optimum.level_branches if is_held and functional is self._discrete.growth else []
        return max(map(bar, level or [functional]), key=lambda pair: pair[0].size)

    def of_amplitudes(self) -> dict[str, float]:
        """Each amplitude's bar, by part. It stays the one that drives the flow, uncorrected."""
        unknowns, parts = self._discrete.unknowns, self._discrete.boundary.parts
        pumps = zip(np.flatnonzero(unknowns.is_amplitude).tolist(), unknowns.speeds.items())
        return {parts[part].name: self._of_unknown(index) / speed for index, (part, speed) in pumps}

    def _of_unknown(self, index: int) -> float:
        """An unknown's bar. One at a bound is truly there, unless its error outweighs its μ."""
        optimum, x = self._optimum, self._optimum.point.x
        if not self._discrete.unknowns.is_movable[index]:
            return 0.0
        sensitivity, pressing = self._at_optimum, 0.0
        if optimum.cost.feasible.at_bound(x)[index]:
            sensitivity = Sensitivity(optimum, self._tolerance, False, released=index)
            pressing = optimum.multiplier[index]
        perturbed = sensitivity.perturbed_by_unknown(index)
        bar = self._errors.of_quantity(
            self._system(perturbed, False), perturbed.weight, 0, corrects=False
        )
        beyond = abs(
            pressing * (perturbed.point.x - x)[index] / perturbed.weight
        )  # If it were free.
        return float(max(bar.size - beyond, 0) + _rounding(optimum, perturbed, x[index]))

    @cached_property
    def _at_optimum(self) -> Sensitivity:
        return Sensitivity(self._optimum, self._tolerance, self._is_given)

    @cached_property
    def _under_control(self) -> tuple[Sensitivity, ErrorBars]:
        return Sensitivity(self._optimum, self._tolerance, True), self._errors.with_control_given()

    def _system(self, perturbed: Perturbed, is_given: bool) -> SolvedSystem:
        multipliers = self._optimum.balance_multipliers + perturbed.multipliers
        return solved_system(self._optimum.cost, perturbed.point, multipliers, is_given)


def _rounding(optimum: Optimum, perturbed: Perturbed, value: float) -> float:
    """What the solvers leave: of the flow's equations, and of the optimality of its control."""
    cost, point = optimum.cost, optimum.point
    products = np.abs(perturbed.gradient.adjoint * np.abs(point.state)).sum()
    of_flow = abs(value) + cost.vectors.unit * cost.comm.allreduce(products)
    of_control = TOLERANCE * np.abs(perturbed.gradient.weights).sum() * cost.speed(point.state)
    return _ROUNDING * of_flow + of_control
