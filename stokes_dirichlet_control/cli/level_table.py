"""The tables that gain a row with each solve: for the levels of a run, and for a sweep over ρ."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from ..results.level import Level
from ..results.reading import Reading
from ..results.solution import Solution, pump_readings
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
_TITLES = ("rho", "relative", "objective", "±", "misfit", "control", "lower", "upper", "steps")
_WIDTHS = (9, 9, 14, 7, 11, 11, 5, 5, 5)


class LevelTable:
    """Rates are with respect to the dofs, since the last level that had clearly fewer."""

    def __init__(self) -> None:
        self._earlier: list[dict[str, float]] = []

    def lines(self, level: Level) -> str:
        """The level's row, under the titles if it is the first."""
        columns, solution = self._columns(level), level.solution
        rows = [[text for _, _, text in columns]]
        if not self._earlier:
            rows.insert(0, [title for title, _, _ in columns])
        reports = (
            solution.measurements.reports if solution.measurements and not self._earlier else []
        )
        self._earlier.append(
            {"dofs": level.dofs, "estimator": level.estimator.total, **(level.error or {})}
        )
        widths = [width for _, width, _ in columns]
        return "\n".join([*reports, *(" ".join(map(str.rjust, row, widths)) for row in rows)])

    def _columns(self, level: Level) -> list[Column]:
        solution, total = level.solution, level.estimator.total
        is_crowded = len(solution.quantity) > _FEW
        estimator = [
            ("estimator", 10, f"{total:.3e}"),
            ("rate", 5, self._rate("estimator", total, level.dofs)),
        ]
        return [
            ("level", 5, str(level.number)),
            ("dofs", 10, f"{level.dofs:,}"),
            *_objective_columns(solution),
            *_quantity_columns(solution, is_crowded),
            *([] if is_crowded else estimator),
            *self._error_columns(level),
            *((n, max(11, len(n)), _alone(own)) for n, own in pump_readings(solution).items()),
            *(
                _search_columns(solution)
                if len(solution.control_nodes.points) and not is_crowded
                else []
            ),
            ("seconds", 7, f"{level.seconds:.2f}"),
        ]

    def _error_columns(self, level: Level) -> list[Column]:
        if not level.error:
            return []
        total = level.error["total"]
        return [
            *(
                (title, 8, f"{level.error[n]:.2e}")
                for n, title in _ERROR_TITLES.items()
                if n in level.error
            ),
            ("error", 9, f"{total:.3e}"),
            ("rate", 5, self._rate("total", total, level.dofs)),
            ("est/err", 7, f"{level.estimator.total / total:.2f}" if total else ""),
        ]

    def _rate(self, name: str, value: float, dofs: int) -> str:
        coarser = [level for level in self._earlier if _GROWTH * level["dofs"] <= dofs]
        if not (value and coarser and coarser[-1].get(name)):
            return ""
        rate = math.log(coarser[-1][name] / value) / math.log(dofs / coarser[-1]["dofs"])
        return f"{rate:.2f}" if abs(rate) <= _FASTEST else ""


def _objective_columns(solution: Solution) -> list[Column]:
    has_terms = bool(solution.terms.keys() - {"regularization", "linear_cost"})
    if not (has_terms or len(solution.control_nodes.points)):
        return []
    return _with_bar("objective", solution.objective, solution.objective_error)


def _quantity_columns(solution: Solution, is_crowded: bool) -> list[Column]:
    readings = solution.quantity.items()
    if is_crowded:
        return [(name, max(_NARROW, len(name)), _alone(reading)) for name, reading in readings]
    return [column for name, r in readings for column in _with_bar(name, r.value, r.error)]


def _alone(reading: Reading) -> str:
    """As many of the digits that the bar supports as a narrow column has room for."""
    shares = (10.0**-k for k in range(7, 0, -1))
    texts = [digits(reading.value, max(reading.error or 0, k * abs(reading.value))) for k in shares]
    return next((text for text in texts if len(text) <= _NARROW), texts[-1])


def _with_bar(title: str, value: float, error: float | None) -> list[Column]:
    return [(title, max(14, len(title)), digits(value, error)), ("±", 7, f"{error or 0:.1e}")]


def _search_columns(solution: Solution) -> list[Column]:
    counts = {
        "lower": solution.active_lower,
        "upper": solution.active_upper,
        "steps": solution.iterations,
    }
    return [(title, 5, str(count)) for title, count in counts.items()]


def sweep_lines(rows: Sequence[Mapping[str, Any]]) -> str:
    """The last row, under the titles if it is the first."""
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
    lines = [_TITLES, texts] if len(rows) == 1 else [texts]
    return "\n".join(" ".join(map(str.rjust, line, _WIDTHS)) for line in lines)
