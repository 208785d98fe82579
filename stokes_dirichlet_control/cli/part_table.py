"""The table with a row for each part of the boundary."""

import numpy as np

from ..control.discrete.problem import discretize
from ..drivers.solve import solve_level
from ..results.reporting.gaps import share_of_gaps
from ..results.solution import Flow, Solution
from ..support.display import significant

_DIGITS = 4
_ROUNDING = 1e-8  # Pressures that differ by a smaller share are the same.


def part_table(solution: Solution, method: str) -> str:
    """The flux out of the fluid, the force of the fluid and the mean pressure."""
    if solution.state is None:  # A checkpoint lacks it, and a solve from its own solution is cheap.
        assert solution.problem is not None
        solution = solve_level(discretize(solution.problem), method, solution)
    columns = {"": _cells(solution)}
    if len(solution.control_nodes.points) and solution.uncontrolled:
        columns = {"with control": columns[""], "without": _cells(solution.uncontrolled)}
    forces = [f"force {axis}" for axis in "xyz"[: solution.domain.dim]]
    rows = [["part", "", "flux out", *forces, "pressure"]]
    for part in solution.flux:
        rows += [[part * (title != "without"), title, *by[part]] for title, by in columns.items()]
    first, second, *others = (max(map(len, column)) for column in zip(*rows))
    width = max(*others, 11) + 2
    lines = [
        f"{part:<{first}} {title:<{second}}" + "".join(cell.rjust(width) for cell in cells)
        for part, title, *cells in rows
    ]
    return "\n".join([*lines, _note(solution)])


def _cells(flow: Flow) -> dict[str, list[str]]:
    count = _DIGITS + _shared_digits(list(flow.mean_pressure.values()))
    pressures = {part: significant(value, count) for part, value in flow.mean_pressure.items()}
    return {
        part: [
            *(significant(figure, _DIGITS) for figure in (flux, *flow.force[part])),
            pressures.get(part, ""),  # A part with no facets has none.
        ]
        for part, flux in flow.flux.items()
    }


def _shared_digits(pressures: list[float]) -> int:
    """How many leading digits absolute pressures have in common."""
    size, spread = np.abs(pressures).max(), np.ptp(pressures)
    return max(int(np.log10(size / spread)), 0) if spread > _ROUNDING * size else 0


def _note(flow: Flow) -> str:
    assert flow.state is not None
    if (share := share_of_gaps(flow.state)) < 10.0**-_DIGITS:
        return "These figures have no error bars. A [quantity] has one."
    return (
        "These figures have no error bars, and are for flat facets: true curves may change them by "
        f"{share:.2%}.\nA [quantity] has a bar, and is corrected for the curves."
    )
