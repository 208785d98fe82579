"""The tables that gain a row with each solve: for the levels of a run, and for a sweep over ρ."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ..results.level import Level
from ..results.reading import Reading
from ..results.solution import pump_readings
from ..support.display import about, digits

type Column = tuple[str, int, str]  # The title, the width and the text.

_ERROR_TITLES = {
    "control": "err y",
    "velocity": "err u",
    "pressure": "err p",
    "adjoint_velocity": "err phi",
    "adjoint_pressure": "err r",
}
# With more than a few quantities, the table leaves out their bars, the estimator and the search.
_FEW, _NARROW = 3, 9
_GROWTH = 1.15  # Over a smaller gain in dofs, a rate is noise.
_FASTEST = 3  # No element converges so fast: the mesh is only just finding a corner.
_SWEEP_TITLES = (
    "rho",
    "relative",
    "objective",
    "±",
    "misfit",
    "control",
    "lower",
    "upper",
    "steps",
)
_SWEEP_WIDTHS = (9, 9, 14, 7, 11, 11, 5, 5, 5)


class LevelTable:
    """The table that a run prints, with a row for each level."""

    def __init__(self) -> None:
        self._earlier: list[dict[str, float]] = []

    def lines(self, level: Level) -> str:
        """The level's row. The first comes under the titles and any reports of measurements."""
        titles, widths, texts = zip(*self._columns(level))
        lines = [_aligned(texts, widths)]
        if not self._earlier:
            fit = level.solution.measurements
            lines = [*(fit.reports if fit else []), _aligned(titles, widths), *lines]
        errors = {"estimator": level.estimator.total, **(level.error or {})}
        self._earlier.append({"dofs": level.dofs, **errors})
        return "\n".join(lines)

    def _columns(self, level: Level) -> Iterator[Column]:
        solution, estimate = level.solution, level.estimator.total
        is_crowded, has_control = len(solution.quantity) > _FEW, len(solution.control_nodes.points)
        yield "level", 5, str(level.number)
        yield "dofs", 10, f"{level.dofs:,}"
        if solution.steps:
            yield "steps", 7, f"{solution.steps:,}"
        if solution.periods:
            yield "periods", 7, str(solution.periods)
        if has_control or solution.terms.keys() - {"regularization", "linear_cost"}:
            yield from _with_bar("objective", solution.objective, solution.objective_error)
        for name, reading in solution.quantity.items():
            if is_crowded:
                yield name, max(_NARROW, len(name)), _without_bar(reading)
            else:
                yield from _with_bar(name, reading.value, reading.error)
        if not is_crowded:
            yield "estimator", 10, f"{estimate:.3e}"
            yield "rate", 5, self._rate("estimator", estimate, level.dofs)
        if error := level.error:
            yield from ((t, 8, f"{error[n]:.2e}") for n, t in _ERROR_TITLES.items() if n in error)
            yield "error", 9, f"{error['total']:.3e}"
            yield "rate", 5, self._rate("total", error["total"], level.dofs)
            yield "est/err", 7, f"{estimate / error['total']:.2f}" if error["total"] else ""
        for name, reading in pump_readings(solution).items():
            yield name, max(11, len(name)), _without_bar(reading)
        if has_control and not is_crowded:
            yield "lower", 5, str(solution.active_lower)
            yield "upper", 5, str(solution.active_upper)
            yield "tries" if solution.steps else "steps", 5, str(solution.iterations)
        yield "seconds", 7, f"{level.seconds:.2f}"

    def _rate(self, name: str, value: float, dofs: int) -> str:
        """The rate of convergence in the dofs, since the last level that had clearly fewer."""
        coarser = [level for level in self._earlier if _GROWTH * level["dofs"] <= dofs]
        if not (value and coarser and coarser[-1].get(name)):
            return ""
        rate = math.log(coarser[-1][name] / value) / math.log(dofs / coarser[-1]["dofs"])
        return f"{rate:.2f}" if abs(rate) <= _FASTEST else ""


def _aligned(texts: Sequence[str], widths: Sequence[int]) -> str:
    return " ".join(map(str.rjust, texts, widths))


def _without_bar(reading: Reading) -> str:
    """As many of the digits that the bar supports as a narrow column has room for."""
    shares = (10.0**-k for k in range(7, 0, -1))
    texts = [digits(reading.value, max(reading.error or 0, k * abs(reading.value))) for k in shares]
    return next((text for text in texts if len(text) <= _NARROW), texts[-1])


def _with_bar(title: str, value: float, error: float | None) -> list[Column]:
    return [(title, max(14, len(title)), digits(value, error)), ("±", 7, f"{error or 0:.1e}")]


def sweep_lines(rows: Sequence[Mapping[str, Any]]) -> str:
    """The last row of a sweep, under the titles if it is the first."""
    row = rows[-1]
    bar, penalty = row["objective_error"], row["terms"]["regularization"]
    texts = (
        *(f"{row[name]:.2e}" for name in ("rho", "relative")),
        digits(row["objective"], row["objective_error"]),
        f"{row['objective_error']:.1e}",
        digits(row["misfit"], bar),
        about(row["control_norm"], bar / (2 * penalty) if penalty else 0),
        *(str(row[name]) for name in ("active_lower", "active_upper", "iterations")),
    )
    lines = [_SWEEP_TITLES, texts] if len(rows) == 1 else [texts]
    return "\n".join(_aligned(line, _SWEEP_WIDTHS) for line in lines)
