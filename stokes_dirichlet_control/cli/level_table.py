"""The table with a row for each level."""

import math

from ..adaptivity.loop import Level

_ERROR_TITLES = {
    "control": "err y",
    "velocity": "err u",
    "pressure": "err p",
    "adjoint_velocity": "err phi",
    "adjoint_pressure": "err r",
}


class LevelTable:
    """Rates are with respect to the dofs, from one level to the next."""

    def __init__(self) -> None:
        self._before: dict[str, float] = {}

    def lines(self, level: Level) -> str:
        """The level's row, under the titles if it is the first."""
        columns, solution = self._columns(level), level.solution
        idle = ("lower", "upper", "steps", *(["objective"] if len(solution.terms) == 2 else []))
        if len(solution.control_nodes.points) == 0:
            columns = [column for column in columns if column[0] not in idle]
        rows = [[text for _, _, text in columns]]
        if not self._before:
            rows.insert(0, [title for title, _, _ in columns])
        self._before = {
            "dofs": level.dofs,
            "estimator": level.estimator.total,
            **(level.error or {}),
        }
        widths = [width for _, width, _ in columns]
        return "\n".join(" ".join(map(str.rjust, row, widths)) for row in rows)

    def _columns(self, level: Level) -> list[tuple[str, int, str]]:
        solution, estimator = level.solution, level.estimator.total
        return [
            ("level", 5, str(level.number)),
            ("dofs", 10, f"{level.dofs:,}"),
            ("objective", 14, f"{level.objective:#.9g}"),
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
        if not (value and self._before.get(name)):
            return ""
        return f"{math.log(self._before[name] / value) / math.log(dofs / self._before['dofs']):.2f}"
