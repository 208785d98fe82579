"""The next mesh of a run for `accuracy`: cut each cell until no share of the error stands out.

Cut down to t times its size, a cell's children each have its share times t^(dim − 1) · t^order.
The order is 2·degree + 1 for the inside, 2·degree for boundary values, 2 for a curve, and 3
for what a curve's correction leaves.
A child that touches a singular vertex has order 0, and those near one are in between.
"""

import bisect
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...control.discrete.problem import DiscreteProblem
from ...error.bars.bar import ErrorBar
from ...flow.discretization.boundary import Boundary
from ...flow.discretization.curves import fit_to_curves
from ...flow.time.scheme import ORDER
from ...mesh.cells import cell_nodes, follow_cells, global_nodes
from ...mesh.domain import Domain
from ...mesh.marks import INTERIOR
from ...mesh.refinement import cut
from ...mesh.simplex import gradients, signed_volumes
from ...problem.problem import Problem
from ...support import parallel
from ...support.arrays import Floats, Indices, sum_by, unit
from ...support.constants import CORNER
from ...support.stages import stage
from .marking import is_refinable

_MARGIN = 1.3  # In cells. Aiming so far beyond the goal costs less than a level more.
_GROWTH = 4.0  # A forecast is not trusted further, in cells.
_LEAST_GROWTH = 1.25
_FOR_STEPS = 0.35  # The steps' share of a goal. By their orders, this one costs about least.
_CLOSURE = {2: 1.3, 3: 2.0}  # Cells that come of each that is asked for, as the mesh stays whole.
_GRADING = 3  # And of each child along the boundary, in the layers behind it.
# For a cell's share. On a fixed grid, no tie can fall on one.
_LIMITS = 2 ** -np.arange(0, 80, 0.25)


type Goal = tuple[ErrorBar, float]  # A bar, and the size that it should have.


@dataclass(frozen=True)
class Forecast:
    """The shares of the error that cells will have once they have been cut.

    `ancestors` has a record for each owned cell: that of the solved cell it was cut from.
    """

    domain: Domain
    degree: int
    ancestors: Floats

    @staticmethod
    def of(discrete: DiscreteProblem, shares: Floats) -> "Forecast":
        """The forecast on the solved mesh, from the bars' `shares` as (cell, bar, column)."""
        domain, dim = discrete.spaces.domain, discrete.spaces.dim
        corners, vertices = domain.corners(), cell_nodes(domain.mesh)[: domain.owned]
        singular = _singular_vertices(discrete.boundary)
        is_singular = np.isin(global_nodes(domain.mesh), singular)[vertices]
        # Nearness is linear in the cell: 1 at singular vertices, and 0 at the others.
        shapes = {"shares": shares.shape[1:], "origin": dim, "gradient": dim}
        arrays = [(name, float, shape) for name, shape in shapes.items()]
        records = np.zeros(domain.owned, [("volume", float), ("nearness", float), *arrays])
        records["shares"], records["volume"] = shares, np.abs(signed_volumes(corners))
        records["origin"], records["nearness"] = corners[:, 0], is_singular[:, 0]
        near = is_singular.any(axis=1)
        records["gradient"][near] = np.sum(is_singular[near, :, None] * gradients(corners[near]), 1)
        return Forecast(domain, discrete.spaces.pair.degree, records)

    def inherited(self, finer: Domain, parents: Indices) -> "Forecast":
        """The forecast on a finer mesh, whose cells have these parents."""
        ancestors = follow_cells(finer.mesh, self.ancestors[parents])[: finer.owned]
        return Forecast(finer, self.degree, ancestors)

    def shares(self) -> tuple[Floats, Floats]:
        """Each cell's shares, and the power of its size that each falls with from now on."""
        domain, records, corners = self.domain, self.ancestors, self.domain.corners()
        size = (np.abs(signed_volumes(corners)) / records["volume"]) ** (1 / domain.dim)
        rises = np.einsum("cvk,ck->cv", corners - records["origin"][:, None], records["gradient"])
        distance = (1 - records["nearness"] - rises.max(axis=1)).clip(0, 1)
        is_tip = distance < size / 100
        ratio = np.where(is_tip, 1, size / (distance + size - distance * size))
        bases = np.c_[ratio, ratio, size, size]
        orders = np.array([2 * self.degree + 1, 2 * self.degree, 2, 3])
        factors = size[:, None] ** (domain.dim - 1) * bases**orders
        factors[:, 1:] *= (domain.marks["facets"][: domain.owned] != INTERIOR).any(axis=1)[:, None]
        powers = domain.dim - 1 + np.where(is_tip[:, None], orders * [0, 0, 1, 1], orders)
        return records["shares"] * factors[:, None], powers[:, None]


def _singular_vertices(boundary: Boundary) -> Indices:
    """The vertices where parts meet, or where the boundary has a re-entrant corner."""
    facets, nodes = boundary.facets, boundary.nodes[:, : boundary.dim]
    normals = sum_by(nodes, np.repeat(facets.normal[:, None], boundary.dim, axis=1), boundary.size)
    legs = unit(facets.centre[:, None] - facets.corners)
    is_slit = np.linalg.norm(normals, axis=1) < 0.1
    turns_in = np.vecdot(legs, unit(normals)[nodes]) > np.sin(CORNER / 2)
    return facets.vertices[boundary.between_parts[nodes] | is_slit[nodes] | turns_in]


def refine_towards(
    discrete: DiscreteProblem, goals: Sequence[Goal], room: float, share: float
) -> Problem:
    """The problem on a mesh with bars nearer their goals, and `room` times the cells at most.

    Only this `share` of the cells that it would add is asked for.
    """
    problem = discrete.problem
    parallel.require_communicators(discrete.comm)
    with stage(discrete.comm, "refine"):
        forecast = Forecast.of(discrete, np.stack([bar.shares for bar, _ in goals], axis=1))
        rate = 2 * forecast.degree / forecast.domain.dim
        sizes = [_left_for_the_mesh(*goal) / _MARGIN**rate for goal in goals]
        limit = _limits(forecast, sizes, max(room, _LEAST_GROWTH), share)
        parts = problem.statement.parts
        curved = [label for part in parts if part.is_curved for label in part.group.labels]
        while finer := _cut_deepest(forecast, limit):
            if _count(finer.domain, curved) > _count(forecast.domain, curved):
                fit_to_curves(finer.domain, parts)
            forecast = finer
        return replace(problem, domain=forecast.domain)


def _left_for_the_mesh(bar: ErrorBar, goal: float) -> float:
    """The goal less the bar's floor. If that alone misses the goal, the mesh need only match it."""
    floor = sum(bar.floor.values())
    left = goal - floor if floor < goal else floor
    return left - min(bar.of_steps, _FOR_STEPS * left)


def is_mesh_to_blame(discrete: DiscreteProblem, bar: ErrorBar, goal: float) -> bool:
    """Whether shorter steps alone would not bring the bar down to the goal."""
    return not bar.of_steps or discrete.comm.allreduce(bar.shares.sum()) > _left_for_the_mesh(
        bar, goal
    )


def step_refinement(discrete: DiscreteProblem, goals: Sequence[Goal]) -> float:
    """The factor in steps that gives their errors their share of the goals.

    If the next mesh will still be far from a goal, the steps need only keep up with that.
    """
    factors, gain = [1.0], _GROWTH ** (2 * discrete.spaces.pair.degree / discrete.spaces.dim)
    order = 2 if discrete.statement.controlled else ORDER  # A control is linear between the steps.
    for bar, goal in goals:
        aim = _FOR_STEPS * max(goal, discrete.comm.allreduce(bar.shares.sum()) / gain)
        if bar.of_steps > aim:
            factors.append(
                _MARGIN**0.5 * (bar.of_steps / (aim or bar.of_steps / 1e3)) ** (1 / order)
            )
    return min(max(factors), _GROWTH)


def can_reach(discrete: DiscreteProblem, bar: ErrorBar, goal: float) -> bool:
    """Whether cutting cells and steps can bring the bar down to the goal, or else to a third."""
    removable = (
        discrete.comm.allreduce(bar.shares[is_refinable(discrete.mesh)].sum()) + bar.of_steps
    )
    return bool(bar.size - removable < max(goal, removable / 2) and removable > 0)


def _limits(forecast: Forecast, goals: Sequence[float], room: float, share: float) -> Floats:
    """The largest share of each bar that a cell may keep.

    Each bar has the limit that meets its goal. All are then eased by one factor, to fit the room.
    """
    domain, (shares, powers) = forecast.domain, forecast.shares()
    shares, powers = shares * is_refinable(domain.mesh)[:, None, None], powers[:, 0]
    limits, depths = np.zeros(len(goals)), np.zeros(len(goals), dtype=int)
    for k, goal in enumerate(goals):
        trials = _LIMITS * 0.99 * parallel.maximum(domain.comm, shares[:, k])
        outcome = _outcomes(domain, shares[:, k], powers)
        depths[k] = _first(trials, lambda limit, of=outcome, goal=goal: of(limit)[0] <= goal)
        limits[k] = trials[depths[k]]
    outcome = _outcomes(domain, (shares / limits[:, None]).max(axis=1), powers)
    growth = min(outcome(1.0)[1], room)
    levels = max(math.ceil(math.log(growth, _GROWTH)), 1)  # Of equal growth.
    step, easings = 1 + share * (growth ** (1 / levels) - 1), 1 / _LIMITS[depths.max() :: -1]
    return limits * easings[_first(easings, lambda easing: outcome(easing)[1] >= step)]


def _first(trials: Floats, is_enough: Callable[..., bool]) -> int:
    """The index of the first trial that is enough, or else of the last."""
    return bisect.bisect(trials, False, hi=len(trials) - 1, key=is_enough)


def _outcomes(
    domain: Domain, shares: Floats, powers: Floats
) -> Callable[[float], tuple[float, float]]:
    """The function from a limit on the shares to the bar, and to the factor in cells."""
    dim, present = domain.dim, shares > 0
    # A share goes to children in so many dimensions.
    spans = np.where(powers == dim - 1, dim - 2, dim - np.array([0, 1, 1, 1]))[present]
    shares, powers = shares[present], powers[present]

    def outcome(limit: float) -> tuple[float, float]:
        halvings = np.ceil(dim * _halvings(shares, powers, limit)) / dim
        children = 2 ** (spans * halvings)
        in_layers = _GRADING * (spans < dim) * (children - 1 + halvings)
        added = _CLOSURE[dim] * (children - 1) + in_layers
        sums = [children @ (shares / 2 ** (powers * halvings)), added.sum()]
        error, cells = parallel.total(domain.comm, np.array(sums))
        return error, 1 + cells / domain.cells

    return outcome


def _halvings(shares: Floats, powers: Floats, limit: Floats | float) -> Floats:
    """How often each share's cell must be halved in size."""
    return np.log2(np.maximum(shares / limit, 1)) / powers


def _cut_deepest(forecast: Forecast, limits: Floats) -> Forecast | None:
    """Cut the cells that need most cuts, so that the mesh is large only for the last ones."""
    domain = forecast.domain
    halvings = _halvings(*forecast.shares(), limits[:, None]).max(axis=(1, 2))
    halvings *= is_refinable(domain.mesh)
    if (most := parallel.maximum(domain.comm, halvings)) == 0:
        return None
    due = halvings > max(most - 1.5, 0)
    wholly = due & (halvings > 1 - 1 / domain.dim)
    return forecast.inherited(*cut(domain, np.flatnonzero(due), np.flatnonzero(wholly)))


def _count(domain: Domain, labels: list[int]) -> int:
    return domain.comm.allreduce(np.isin(domain.marks["facets"][: domain.owned], labels).sum())
