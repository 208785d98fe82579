"""What the end of a run prints."""

from ..adaptivity.loop import Level, Plan
from ..results.solution import Flow, Solution
from ..support.display import with_bar


def part_table(solution: Solution) -> str:
    """The flux out of the fluid and the force of the fluid, for each part."""
    flows: dict[str, Flow] = {"": solution}
    if len(solution.control_nodes.points) and solution.uncontrolled:
        flows = {"with control": solution, "without": solution.uncontrolled}
    axes = "xyz"[: solution.domain.dim]
    figures = {
        (p, title): [f.flux[p], *f.force[p]] for p in solution.flux for title, f in flows.items()
    }
    flux, *forces = (max(map(abs, column)) for column in zip(*figures.values()))
    rows = [["part", "", "flux out", *(f"force {axis}" for axis in axes)]]
    for (part, title), values in figures.items():
        sizes = [flux, *[max(forces)] * len(forces)]
        cells = [
            f"{value if abs(value) > 1e-10 * size else 0:.5g}" for value, size in zip(values, sizes)
        ]
        rows.append([part if title != "without" else "", title, *cells])
    widths = [max(len(row[column]) for row in rows) for column in (0, 1)]
    return "\n".join(
        f"{row[0]:<{widths[0]}} {row[1]:<{widths[1]}}" + "".join(f"{cell:>13}" for cell in row[2:])
        for row in rows
    )


def outcome(level: Level, plan: Plan, chose_rho: bool) -> str:
    """The ρ that was found, what each flux limit costs, why the run stopped, and its objective."""
    solution, stop = level.solution, f"Stopped by {level.stopped} at {level.dofs:,} dofs"
    lines = [f"The penalty has rho = {solution.rho:.4g}."] if chose_rho else []
    lines += [f"The Reynolds number is {solution.reynolds:.3g}."] * (solution.reynolds > 0)
    lines += [
        f"The flux limit of {name} has the multiplier {value:.5g}."
        for name, value in solution.flux_multiplier.items()
    ]
    if fit := solution.measurements:
        lines.append(
            f"The flow leaves an rms of {fit.rms:.3g} unexplained in each component, which is "
            f"{fit.unexplained:.1%} of the measurements."
        )
    if plan.accuracy and level.stopped != "accuracy":
        stop += f", short of the accuracy {plan.accuracy:g}"
    return "\n".join([*lines, f"{stop}.{_objective(solution)}"])


def _objective(solution: Solution) -> str:
    value, bar, without = solution.objective, solution.objective_error, solution.uncontrolled
    if len(solution.control_nodes.points) == 0:
        return f" The objective is {with_bar(value, bar)}." * (value != 0)
    # The mesh was not made for the flow without control, which has no bar of its own.
    compared = f", and about {without.objective:.3g} without control" if without else ""
    return f" The objective is {with_bar(value, bar)}{compared}."
