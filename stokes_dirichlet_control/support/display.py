"""Objects that show as a short table, in a terminal and in a notebook."""

import html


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
