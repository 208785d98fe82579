"""What the end of a run prints."""

from ..adaptivity.loop import Level
from ..results.solution import Flow, Solution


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


def outcome(level: Level) -> str:
    """Why the run stopped, its objective, and what each flux limit costs."""
    solution, stop = level.solution, f"Stopped by {level.stopped} at {level.dofs:,} dofs."
    if len(solution.control_nodes.points) == 0:
        return stop + f" The objective is {level.objective:.9g}." * (level.objective != 0)
    without = solution.uncontrolled
    compared = f", and {without.objective:.9g} without control" if without else ""
    limits = [
        f"\nThe flux limit of {name} has the multiplier {value:.5g}."
        for name, value in solution.flux_multiplier.items()
    ]
    return f"{stop} The objective is {level.objective:.9g}{compared}." + "".join(limits)
