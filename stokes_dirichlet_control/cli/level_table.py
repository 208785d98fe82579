"""The table with a row for each level."""

import math

from ..adaptivity.loop import Level
from ..support.display import digits

_ERROR_TITLES = {
    "control": "err y",
    "velocity": "err u",
    "pressure": "err p",
    "adjoint_velocity": "err phi",
    "adjoint_pressure": "err r",
}


_GROWTH = 1.15  # Over a smaller gain in dofs, a rate is noise.
_FASTEST = 3  # No element converges so fast: the mesh is only just finding a corner.


class LevelTable:
    """Rates are with respect to the dofs, since the last level that had clearly fewer."""

    def __init__(self) -> None:
        self._earlier: list[dict[str, float]] = []

    def lines(self, level: Level) -> str:
        """The level's row, under the titles if it is the first."""
        columns, solution = self._columns(level), level.solution
        if len(solution.control_nodes.points) == 0:
            has_objective = bool(solution.terms.keys() - {"regularization", "linear_cost"})
            idle = ["lower", "upper", "steps", *([] if has_objective else ["objective", "±"])]
            columns = [column for column in columns if column[0] not in idle]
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

    def _columns(self, level: Level) -> list[tuple[str, int, str]]:
        solution, estimator = level.solution, level.estimator.total
        return [
            ("level", 5, str(level.number)),
            ("dofs", 10, f"{level.dofs:,}"),
            ("objective", 14, digits(level.objective, solution.objective_error)),
            ("±", 7, f"{solution.objective_error:.1e}"),
            ("estimator", 10, f"{estimator:.3e}"),
            ("rate", 5, self._rate("estimator", estimator, level.dofs)),
            *self._error_columns(level),
            *((name, max(11, len(name)), f"{a:.4e}") for name, a in solution.amplitude.items()),
            ("lower", 5, str(solution.active_lower)),
            ("upper", 5, str(solution.active_upper)),
            ("steps", 5, str(solution.iterations)),
            ("seconds", 7, f"{level.seconds:.2f}"),
        ]

    def _error_columns(self, level: Level) -> list[tuple[str, int, str]]:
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
