"""The scale of ρ in time: the one at which the penalty is as stiff as the objective."""

import numpy as np

from ...fem.eigenvalue import largest_eigenvalue
from ...support import parallel
from ...support.arrays import Floats, largest
from ...support.stages import stage
from ..rho.scale import as_fast_as, is_curved, positive_scale
from .merit import Merit
from .rounds import Rounds
from .search import Search

_STEP = 0.01  # Of a difference, relative to the flow's speed.
_RESIDUAL = 1e-3  # Each product takes a flow and its adjoint, so three digits must do.


def unit_of_rho_in_time(search: Search) -> float:
    """The λ of `unit_of_rho`, for the flow as linearised at the least admissible control."""
    cost, modeller, admissible = search.cost, search.modeller, search.admissible
    discrete, space = cost.discrete, cost.space
    if not (discrete.terms or discrete.cost.any()):
        return 1.0
    cost = cost.with_merit(
        Merit(peaks=Rounds(discrete, search.tolerance).first_merit(cost.timeline, {}).peaks)
    ).with_rho(1.0)
    point = cost.evaluate(search.nudged(np.zeros(space.size)))
    speed, areas = cost.speed(point.state), space.spread(discrete.unknown_areas)
    is_held = np.zeros(len(admissible.feasible.lower), dtype=bool)
    is_held[: space.size] = np.equal(*admissible.box)
    face = admissible.feasible.face(is_held, admissible.feasible.lift(point.x, areas)[1])

    def of_penalty(x: Floats) -> Floats:
        return space.restrict(cost.penalty.gradient(1.0, cost.timeline, space.values(x)))

    def precondition(load: Floats) -> Floats:
        load = (~is_held * face.lagrangian(np.pad(load, (0, len(is_held) - len(load)))))[
            : space.size
        ]
        step = modeller.least_penalty(load)
        return face.along(~is_held * np.pad(step, (0, len(is_held) - len(step))))[: space.size]

    def products(step: Floats) -> tuple[Floats, Floats]:
        x = point.x + (length := _STEP * speed / largest(space.values(step)[1:])) * step
        penalty = (of_penalty(x) - of_penalty(point.x)) / length
        return (cost.evaluate(x).gradient - point.gradient) / length - penalty, penalty

    if not is_curved(discrete):
        gradient = point.gradient - of_penalty(point.x)
        gradient += space.restrict(np.outer(cost.timeline.means, discrete.cost))
        squares = space.values(precondition(gradient))[1:] ** 2 @ discrete.unknown_areas
        flow = parallel.maximum(cost.comm, point.state[cost.stepper.velocities])
        return as_fast_as(discrete, cost.timeline.means @ squares, flow)
    cost = cost.with_merit(cost.merit.smooth(point.numbers))
    point = cost.evaluate(point.x)
    rhythm = 1 + np.sin(2 * np.pi * space.times / cost.timeline.length + 1)
    loads = np.outer(
        cost.timeline.means * rhythm[1:], discrete.unknown_areas * discrete.asymmetric_pattern(3)
    )
    with stage(cost.comm, "find the scale of rho"):
        found = largest_eigenvalue(
            cost.comm, products, precondition, space.restrict(loads), np.inf, _RESIDUAL
        )
    return positive_scale(found)
