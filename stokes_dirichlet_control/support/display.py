"""Objects that show as a short table, in a terminal and in a notebook, and their numbers."""

import html
import math


def digits(value: float, error: float | None) -> str:
    """The value, down to the second digit of its error."""
    if not (error and value):
        return f"{value:.9g}"
    count = math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2
    return f"{value:#.{min(max(count, 1), 12)}g}".replace(".e", "e").removesuffix(".")


def with_bar(value: float, error: float | None) -> str:
    """The same, and the error if it is known."""
    return digits(value, error) + (f" ± {error:.1e}" if error else "")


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
