"""A formula of other functionals."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import ufl

from ...problem.formula import Formula
from ...support.errors import UndefinedError
from ..discretization.state import State
from .functional import Functional, Terms


class Composite(Functional):
    """A formula of functionals, with one adjoint by the chain rule. `key` is for messages."""

    def __init__(self, key: str, formula: Formula, operands: Mapping[str, Functional]) -> None:
        self.key, self.formula, self.operands = key, formula, operands
        self.degree = formula.degree({name: f.degree for name, f in operands.items()})

    def value(self, state: State) -> float:
        return defined_value(self.key, self.formula, self._values(state))

    def linearised(self, state: State) -> Terms:
        return [
            (partial * factor, ingredient)
            for partial, operand in zip(self._gradient(state), self.operands.values())
            for factor, ingredient in operand.linearised(state)
        ]

    def ingredients(self) -> list[Functional]:
        return [f for operand in self.operands.values() for f in operand.ingredients()]

    def remainder(self, state: State, ranges: Mapping[str, tuple[float, float]]) -> float:
        """The formula's `taylor_remainder` at this flow."""
        return taylor_remainder(self.formula, self._values(state), self._gradient(state), ranges)

    def _gradient(self, state: State) -> list[float]:
        variables = {name: ufl.variable(value) for name, value in self._values(state).items()}
        formula = self.formula.to_ufl(variables, ufl.as_ufl)
        return [_derivative(formula, variable) for variable in variables.values()]

    def _values(self, state: State) -> dict[str, float]:
        for operand in self.operands.values():
            if operand not in state.cache:
                state.cache[operand] = operand.value(state)
        return {name: state.cache[operand] for name, operand in self.operands.items()}


def taylor_remainder(
    formula: Formula,
    values: Mapping[str, float],
    gradient: Sequence[float],
    ranges: Mapping[str, tuple[float, float]],
) -> float:
    """What a formula's linearisation misses, if each operand is off by a shift ± a bar.

    It is taken at the two corners where the linearisation is highest and lowest.
    """
    shifts, bars = np.reshape([ranges[name] for name in values], (-1, 2)).T
    gaps = []
    for change in (shifts + np.sign(gradient) * bars, shifts - np.sign(gradient) * bars):
        corner = {name: value + step for (name, value), step in zip(values.items(), change)}
        gaps.append(abs(formula.at(corner) - formula.at(values) - gradient @ change))
    return float(max(filter(np.isfinite, gaps), default=0))


def defined_value(key: str, formula: Formula, values: Mapping[str, float]) -> float:
    """A formula's value, which must be finite."""
    if not np.isfinite(value := formula.at(values)):
        given = " and ".join(f"{name} = {value + 0.0:.6g}" for name, value in values.items())
        raise UndefinedError(
            f"{key} has no value for {given}: it divides by zero, or is otherwise not finite."
        )
    return float(value)


def _derivative(formula: ufl.core.expr.Expr, variable: ufl.core.expr.Expr) -> float:
    """A formula's partial derivative, or zero where it has none, as for a norm at rest."""
    try:
        partial = float(ufl.diff(formula, variable)(()))
    except (ArithmeticError, ValueError, TypeError):
        return 0.0
    return partial if math.isfinite(partial) else 0.0
