"""A formula of other functionals."""

import math
from collections.abc import Mapping

import numpy as np
import ufl

from ...problem.formula import Formula
from ...support.errors import UndefinedError
from ..discretization.state import State
from .functional import Functional, Terms


class Composite(Functional):
    """By the chain rule, it needs only one adjoint. `key` names it in messages."""

    def __init__(self, key: str, formula: Formula, operands: Mapping[str, Functional]) -> None:
        self._key, self._formula, self._operands = key, formula, operands
        self.degree = formula.degree({name: f.degree for name, f in operands.items()})

    def value(self, state: State) -> float:
        values = self._values(state)
        if not np.isfinite(value := self._formula.at(values)):
            given = " and ".join(f"{name} = {value + 0.0:.6g}" for name, value in values.items())
            raise UndefinedError(
                f"{self._key} has no value for {given}: it divides by zero, or is otherwise not "
                "finite."
            )
        return float(value)

    def linearised(self, state: State) -> Terms:
        return [
            (slope * factor, ingredient)
            for slope, operand in zip(self._slopes(state), self._operands.values())
            for factor, ingredient in operand.linearised(state)
        ]

    def ingredients(self) -> list[Functional]:
        return [f for operand in self._operands.values() for f in operand.ingredients()]

    def remainder(self, state: State, ranges: Mapping[str, tuple[float, float]]) -> float:
        """How far it strays from its tangent, if each operand is off by a shift ± a bar.

        That is taken at the two corners where the tangent is highest and lowest.
        """
        values, slopes = self._values(state), np.array(self._slopes(state))
        shifts, bars = np.reshape([ranges[name] for name in values], (-1, 2)).T
        gaps = []
        for change in (shifts + np.sign(slopes) * bars, shifts - np.sign(slopes) * bars):
            corner = {name: value + step for (name, value), step in zip(values.items(), change)}
            gaps.append(abs(self._formula.at(corner) - self.value(state) - slopes @ change))
        return float(max(filter(np.isfinite, gaps), default=0))

    def _slopes(self, state: State) -> list[float]:
        variables = {name: ufl.variable(value) for name, value in self._values(state).items()}
        formula = self._formula.to_ufl(variables, ufl.as_ufl)
        return [_derivative(formula, variable) for variable in variables.values()]

    def _values(self, state: State) -> dict[str, float]:
        for operand in self._operands.values():
            if operand not in state.known:
                state.known[operand] = operand.value(state)
        return {name: state.known[operand] for name, operand in self._operands.items()}


def _derivative(formula: ufl.core.expr.Expr, variable: ufl.core.expr.Expr) -> float:
    """At a tip, such as that of a root mean square at rest, zero stands in."""
    try:
        slope = float(ufl.diff(formula, variable)(()))
    except (ArithmeticError, ValueError, TypeError):
        return 0.0
    return slope if math.isfinite(slope) else 0.0
