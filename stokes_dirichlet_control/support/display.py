"""Objects that show as a short table, in a terminal and in a notebook, and their numbers."""

import html
import math

_FEWEST, _MOST = 3, 12  # A bar may be far above the true error, so it never hides the first digits.


def digits(value: float, error: float | None) -> str:
    """The value, down to the second digit of its error, and with at least three digits."""
    if not error or not math.isfinite(error):
        return significant(value, _FEWEST)
    return _down_to(value, math.floor(math.log10(error)) - 1)


def with_bar(value: float, error: float | None) -> str:
    """The value's `digits`, and the error if it is known."""
    return digits(value, error) + (f" ± {error:.1e}" if error else "")


def about(value: float, share: float) -> str:
    """A value that may be off by this share of itself, with three to seven digits."""
    return digits(value, 10 * max(share, 1e-6) * abs(value))


def significant(value: float, count: int) -> str:
    """The value with so many digits, including any zeros at their end."""
    if math.isnan(value):
        return "undefined"
    return f"{value:#.{count}g}".removesuffix(".") if value else "0"


def _down_to(value: float, power: int) -> str:
    first = math.floor(math.log10(abs(value))) if 0 < abs(value) < math.inf else power
    return significant(value, min(max(first - power + 1, _FEWEST), _MOST))


class Tabular:
    """Gives `repr` and Jupyter's display from the subclass's rows."""

    def _rows(self) -> list[tuple[str, str]]:
        raise NotImplementedError

    def __repr__(self) -> str:
        rows = self._rows()
        width = max(len(name) for name, _ in rows)
        return "\n".join([type(self).__name__, *(f"  {n:<{width}}  {v}" for n, v in rows)])

    def _repr_html_(self) -> str:
        left = 'style="text-align:left"'
        rows = "".join(
            f"<tr><th {left}>{html.escape(name)}</th><td {left}>{html.escape(value)}</td></tr>"
            for name, value in self._rows()
        )
        return f"<table><caption {left}>{type(self).__name__}</caption>{rows}</table>"
