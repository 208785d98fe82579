"""Objects that show as a short table, in a terminal and in a notebook, and their numbers."""

import html
import math


def digits(value: float, error: float | None) -> str:
    """The value, down to the second digit of its error. With no error, it has three digits."""
    if error is None or not math.isfinite(value + error):
        return f"{value:.3g}".replace("nan", "undefined")
    if not (error and value):
        return f"{value:.9g}"
    last = math.floor(math.log10(error)) - 1
    return _significant(value, last) if round(value, 1 - last) else "0"


def with_bar(value: float, error: float | None) -> str:
    """The same, and the error if it is known."""
    return digits(value, error) + (f" ± {error:.1e}" if error else "")


def rounded(value: float, doubt: float) -> str:
    """The value alone, to the power of ten nearest its doubt. A smaller size shows as "<0.01"."""
    if math.isnan(value):
        return "undefined"
    if not (0 < doubt < math.inf and math.isfinite(value)):
        return f"{value + 0.0:.6g}"
    last = round(math.log10(doubt))
    return _significant(round(value, -last), last) if round(value, -last) else f"<{10.0**last:g}"


def about(value: float, share: float) -> str:
    """The same for a doubt that is this share of the value, with one to seven digits."""
    return rounded(value, min(max(share, 1e-6), 0.1) * abs(value))


def _significant(value: float, last: int) -> str:
    """Down to this power of ten."""
    count = math.floor(math.log10(abs(value))) - last + 1
    return f"{value:#.{min(max(count, 1), 12)}g}".replace(".e", "e").removesuffix(".")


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
