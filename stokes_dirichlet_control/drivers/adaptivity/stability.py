"""The check of a run's last level: whether its flows, with and without control, are stable."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...control.discrete.problem import DiscreteProblem, discretize
from ...control.reduced import reduced_cost
from ...control.search.optimise import Optimum
from ...control.search.starts import find_start
from ...control.system import solved_system
from ...error.bars.bar import ErrorBar
from ...flow.discretization.spaces import owned
from ...flow.functionals.growth import Growth
from ...problem.problem import WITH_COMPLIANCE
from ...problem.transfer import sample
from ...results.mode import Mode
from ...results.reading import Reading
from ...results.reporting.readings import find_bars
from ...results.reporting.stability import growth_reading
from ...results.solution import Flow, Solution, precedent_of
from ...support import parallel
from ...support.errors import InputError, SolveError
from ...support.stages import stage
from ..modes import as_modes, mode_fields
from .equidistribution import refine_towards

# By dimension, the most cells that are checked unasked. The check takes hundreds of solves, which
# are cheap only while a factorisation is.
_MOST_CELLS = {2: 150_000, 3: 6000}
# A check that is undecided refines a copy of the mesh so many times, up to about so many cells.
_REFINEMENTS, _MOST_REFINED = 3, {2: 12_000, 3: 3000}


def with_modes(solution: Solution, method: str, is_asked: bool) -> Solution:
    """The solution with the leading mode of each flow that can be checked; others get a notice.

    If no flow gains a mode, it is the very `solution` that was given.
    """
    domain, log = solution.domain, parallel.log(solution.domain.comm)
    if _is_checked(solution) and _is_checked(solution.uncontrolled or solution):
        return solution
    assert solution.problem is not None
    if any(part.compliance for part in solution.problem.statement.parts):
        log.warning(f"The stability of the flow was not checked. {WITH_COMPLIANCE}")
        return solution
    if solution.element == "two-grid":
        log.warning(
            "The stability of the flow is undecided, as two-grid elements damp disturbances that "
            'truly grow. Use element = "taylor-hood".'
        )
        return solution
    if not is_asked and domain.cells > (most := _MOST_CELLS[domain.dim]):
        log.warning(
            f"The stability of the flow was not checked, as that is slow on more than {most:,} "
            "cells. To ask for it, set flow.stability = true and run again with --resume."
        )
        return solution

    def checked[F: Flow](flow: F, name: str) -> F:
        try:
            return replace(flow, mode=_leading_mode(solution, flow, method))
        except (InputError, SolveError, MemoryError) as error:
            log.warning(
                f"The stability of {name} was not checked. {str(error) or 'Memory ran out.'}"
            )
            return flow

    with stage(domain.comm, "check stability"):
        found, without = checked(solution, "the flow"), solution.uncontrolled
        if found is solution or without is None:
            return found
        if len(solution.control_nodes.points):
            return replace(found, uncontrolled=checked(without, "the flow without control"))
        return replace(found, uncontrolled=replace(without, mode=found.mode))


def _is_checked(flow: Flow) -> bool:
    """Whether the flow has a mode with a bar. One that lacks `examined` was stored without."""
    return bool(flow.mode and flow.mode.examined)


def _leading_mode(solution: Solution, flow: Flow, method: str) -> Mode:
    """The leading mode of the solution or its uncontrolled flow, from a finer mesh if need be."""
    assert solution.problem is not None
    discrete = discretize(solution.problem)
    first, bar = _on_mesh(discrete, solution, flow, method, growth_reading(flow))
    mode, most = first, _MOST_REFINED[solution.domain.dim]
    with suppress(InputError, SolveError), parallel.muted():  # The last mode that was found stands.
        for _ in range(_REFINEMENTS):
            room = most / discrete.spaces.domain.cells
            if bar is None or mode.verdict != "undecided" or room < 2:
                break
            discrete = discretize(refine_towards(discrete, [(bar, abs(mode.growth) / 2)], room, 1))
            finer, bar = _on_mesh(discrete, solution, flow, method, None)
            mode = _carried(finer, like=first)
    return mode


def _on_mesh(
    discrete: DiscreteProblem, solution: Solution, flow: Flow, method: str, known: Reading | None
) -> tuple[Mode, ErrorBar | None]:
    """The mode with the bar of a growth quantity, and that bar by cell unless it is `known`."""
    growth = discrete.growth = discrete.growth or Growth()
    discrete.quantities = {"growth": growth}
    with reduced_cost(discrete, method) as cost:
        start = find_start(cost, precedent_of(solution))
        x, near = (start.x, start.flow) if flow is solution else (0 * start.x, start.uncontrolled)
        solved = cost.solve(x, near)
        modes = growth.modes(cost.vectors.state(solved.x))
        mode = as_modes(discrete, modes.found)[modes.lead]
        if known and known.error:
            return replace(mode, growth=known.value, error=known.error), None
        try:
            point = cost.at_state(x, solved, None, True)
            given = Optimum(cost, point, 0 * x, np.zeros(0), 0, point.residual, None)
            found = find_bars(given, solved_system(cost, point, [], is_given=True), flow.terms)
        except (InputError, SolveError):
            return mode, None  # With no bar, it decides nothing.
    reading = found.readings["growth"]
    return replace(mode, growth=reading.value, error=reading.error), found.bars["growth"]


def _carried(mode: Mode, like: Mode) -> Mode:
    """The mode with its fields on the mesh of another, and with their greatest component 1."""
    space = like.velocity.function_space
    nodes, dim = len(owned(like.velocity)), space.mesh.geometry.dim
    points = space.tabulate_dof_coordinates()[:nodes, :dim]
    now, later = (
        sample("mode", field, points, space.mesh.comm)
        for field in (mode.velocity, mode.velocity_later)
    )
    velocity, velocity_later = mode_fields(space, now - 1j * later)
    return replace(mode, velocity=velocity, velocity_later=velocity_later)
