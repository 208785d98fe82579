"""What a run prints at its end: a table of the boundary's parts, and the outcome in sentences."""

import numpy as np

from ..control.discrete.problem import discretize
from ..drivers.adaptivity.loop import Plan
from ..drivers.solve import solve_level
from ..results.control_nodes import ControlNodes
from ..results.level import Level
from ..results.reporting.gaps import share_of_gaps
from ..results.reporting.stability import verdicts
from ..results.solution import Flow, Solution, pump_readings, relative_bar
from ..support.display import about, significant, with_bar

_UNDETERMINED = 1 / 3  # With this much noise, the band is wider than the control is large.
_TINY = 1e-300
_DIGITS = 4
_ROUNDING = 1e-8  # Pressures that differ by a smaller share are the same.


def outcome(level: Level, plan: Plan, chose_rho: bool) -> str:
    """A run's last lines: ρ, multipliers, amplitudes, quantities, the stop and the objective."""
    solution, bar = level.solution, relative_bar(level.solution)
    lines = []
    if chose_rho and solution.rho:
        lines.append(f"The penalty has rho = {significant(solution.rho, 4)}.")
    lines += [
        f"The flux limit of {name} has the multiplier {about(value, bar)}."
        for name, value in solution.flux_multiplier.items()
    ]
    if fit := solution.measurements:
        lines.append(
            f"The flow leaves an rms of {significant(fit.rms, 3)} unexplained in each component, "
            f"which is {fit.unexplained:.1%} of the measurements."
        )
        lines += _control_noise(solution.control_nodes)
    lines += [f"The amplitude of {name} is {own}." for name, own in pump_readings(solution).items()]
    lines += [_quantity(solution, name, bar) for name in solution.quantity]
    lines += verdicts(solution)
    stop = f"Stopped by {level.stopped} at {level.dofs:,} dofs"
    if solution.steps:
        stop += f" and {solution.steps:,} steps"
    if unmet := plan.unmet_goals(solution):
        stop += ", short of " + " and of ".join(
            f"the accuracy {plan.accuracy:g}" if name is None else f"± {goal:.1e} for {name}"
            for name, goal in unmet.items()
        )
    return "\n".join([*lines, f"{stop}.{_objective(solution)}"])


def _control_noise(nodes: ControlNodes) -> list[str]:
    if np.isnan(nodes.noise).all():  # There is no control, or its checkpoint has no noise.
        return []
    share = np.linalg.norm(nodes.noise[:, :-1]) / (np.linalg.norm(nodes.control) or _TINY)
    size = f"its noise is {share:.0%} of its size" if share < 1 else "its noise is beyond its size"
    if share < _UNDETERMINED:
        return [f"The control's noise is {share:.1%} of its size."]
    return [f"The data hardly determine the control: {size}. Vectors nearer to it would help."]


def _quantity(solution: Solution, name: str, bar: float) -> str:
    reading, without = solution.quantity[name], solution.uncontrolled
    line = f"{name} = {reading}"
    if len(solution.control_nodes.points) and without and name in without.quantity:
        line += f", and {without.quantity[name]} without control"
    if reading.multiplier is not None:
        line += f". Its limit has the multiplier {about(reading.multiplier, bar)}"
    return f"{line}."


def _objective(solution: Solution) -> str:
    value, bar, without = solution.objective, solution.objective_error, solution.uncontrolled
    if len(solution.control_nodes.points) == 0:
        return f" The objective is {with_bar(value, bar)}." if value else ""
    line = f" The objective is {with_bar(value, bar)}"
    if without:
        line += f", and {with_bar(without.objective, without.objective_error)} without control"
    return f"{line}."


def part_table(solution: Solution, method: str) -> str:
    """A table of each part's flux out of the fluid, force of the fluid and mean pressure."""
    # A checkpoint lacks the state, and a steady solve from its own solution is cheap.
    if solution.state is None and not solution.steps:
        assert solution.problem is not None
        solution = solve_level(discretize(solution.problem), method, solution)
    columns = {"": _cells(solution)}
    if len(solution.control_nodes.points) and solution.uncontrolled:
        columns = {"with control": columns[""], "without": _cells(solution.uncontrolled)}
    forces = [f"force {axis}" for axis in "xyz"[: solution.domain.dim]]
    rows = [["part", "", "flux out", *forces, "pressure"]]
    for part in solution.flux:
        for title, by_part in columns.items():
            rows.append(["" if title == "without" else part, title, *by_part[part]])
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
    if flow.steps:
        return "These figures are means over time, and have no error bars. A [quantity] has one."
    assert flow.state is not None
    if (share := share_of_gaps(flow.state)) < 10.0**-_DIGITS:
        return "These figures have no error bars. A [quantity] has one."
    return (
        "These figures have no error bars, and are for flat facets: true curves may change them by "
        f"{share:.2%}.\nA [quantity] has a bar, and is corrected for the curves."
    )
