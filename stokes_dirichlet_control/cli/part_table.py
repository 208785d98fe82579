"""The table with a row for each part of the boundary."""

from ..discrete_problem.problem import discretize
from ..drivers.solve import solve_level
from ..reporting.doubts import Doubt, part_doubts
from ..results.solution import Flow, Solution, relative_bar
from ..support.display import rounded

_NOTE = "These show only the digits that are likely to hold. A [quantity] gives one an error bar."


def part_table(solution: Solution, method: str) -> str:
    """The flux out of the fluid, the force of the fluid and the mean pressure."""
    if solution.state is None:  # A checkpoint lacks it, and a solve from its own solution is cheap.
        assert solution.problem is not None
        solution = solve_level(discretize(solution.problem), method, solution)
    columns = {"": _cells(solution, relative_bar(solution))}
    if len(solution.control_nodes.points) and solution.uncontrolled:
        columns = {"with control": columns[""], "without": _cells(solution.uncontrolled, 0.0)}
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
    return "\n".join([*lines, _NOTE])


def _cells(flow: Flow, bar: float) -> dict[str, list[str]]:
    assert flow.state is not None
    return {part: _row(flow, part, doubt) for part, doubt in part_doubts(flow.state, bar).items()}


def _row(flow: Flow, part: str, doubt: Doubt) -> list[str]:
    pressure = flow.mean_pressure.get(part)  # A part with no facets has none.
    return [
        rounded(flow.flux[part], doubt.flux),
        *(rounded(force, doubt.force) for force in flow.force[part]),
        "" if pressure is None else rounded(pressure, doubt.pressure),
    ]
