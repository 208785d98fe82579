"""The bars of two-grid elements on stretched cells, from a comparison with Taylor–Hood's.

In a long cell, a constant pressure is so far off that it changes the whole flow. No estimate from
one cell's residuals shows that.
"""

from collections.abc import Callable
from dataclasses import replace

from ...control.discrete.problem import DiscreteProblem
from ...error.bars.bar import ErrorBar
from ...problem.problem import Problem
from ...support import parallel
from ...support.constants import STRETCHED
from ...support.errors import InputError, SolveError
from ..solution import Flow, Solution

_MARGIN = 1.5  # As for any other estimate of a signed error.


def compared[F: Flow](discrete: DiscreteProblem, flow: F, solve: Callable[[Problem], Flow]) -> F:
    """The flow, with bars that also cover what `solve` gives for the other element."""
    statement, domain = discrete.statement, discrete.problem.domain
    if (
        statement.element != "two-grid"
        or not (statement.has_objective or statement.quantities)
        or parallel.maximum(domain.comm, domain.aspects()) <= STRETCHED
    ):
        return flow
    try:
        with parallel.muted():
            better = solve(replace(discrete.problem, element="taylor-hood"))
    except (InputError, SolveError) as error:
        parallel.log(domain.comm).warning(
            "The error bars may be far too small, as two-grid elements need a comparison on "
            f"stretched cells, and Taylor–Hood elements failed: {error}"
        )
        return flow
    return _widened(flow, better)


def _widened[F: Flow](flow: F, better: Flow) -> F:
    readings = {
        name: replace(own, error=_covering(own.value, own.error, other.value, other.error))
        for (name, own), other in zip(flow.quantity.items(), better.quantity.values())
    }
    bar = _covering(flow.objective, flow.objective_error, better.objective, better.objective_error)
    wider = replace(flow, quantity=readings, objective_error=bar)
    if isinstance(wider, Solution):
        return _with_wider_parts(wider, better)  # type: ignore[return-value]
    return wider


def _with_wider_parts(solution: Solution, better: Flow) -> Solution:
    """Widen the other bars too. The cells' shares grow, so that refinement aims far enough."""
    findings, without = solution.findings, solution.uncontrolled
    assert findings is not None
    shares = {
        name: _scaled(bar, solution.quantity[name].error)
        for name, bar in findings.quantity_bars.items()
    }
    findings = replace(
        findings, bar=_scaled(findings.bar, solution.objective_error), quantity_bars=shares
    )
    if not isinstance(better, Solution):
        return replace(solution, findings=findings)
    if without and better.uncontrolled:
        without = _widened(without, better.uncontrolled)
    gaps = {name: abs(own - better.amplitude[name]) for name, own in solution.amplitude.items()}
    amplitudes = {
        name: max(bar, _MARGIN * gaps[name] + better.amplitude_error[name])
        for name, bar in solution.amplitude_error.items()
    }
    return replace(solution, findings=findings, uncontrolled=without, amplitude_error=amplitudes)


def _covering(value: float, bar: float | None, other: float, its_bar: float | None) -> float | None:
    return None if bar is None else max(bar, _MARGIN * abs(value - other) + (its_bar or 0))


def _scaled(bar: ErrorBar, size: float | None) -> ErrorBar:
    if size and bar.size:
        return replace(bar, size=size, shares=bar.shares * size / bar.size)
    return bar
