"""The table with a row for each ρ."""

from collections.abc import Mapping, Sequence
from typing import Any

from ..support.display import about, digits

_TITLES = ("rho", "relative", "objective", "±", "misfit", "control", "lower", "upper", "steps")
_WIDTHS = (9, 9, 14, 7, 11, 11, 5, 5, 5)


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
