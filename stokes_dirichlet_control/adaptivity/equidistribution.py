"""The next mesh of a run for `accuracy`: cut each cell until no share of the error stands out."""

import bisect
import math
from dataclasses import replace

import numpy as np

from ..discretization.curves import fit_to_curves
from ..mesh.domain import Domain
from ..mesh.refinement import cut
from ..problem.problem import Problem
from ..reporting.findings import Findings
from ..support import parallel
from ..support.arrays import Floats
from ..support.stages import stage
from .forecast import Forecast
from .marking import is_refinable

_MARGIN = 1.3  # In cells. Aiming so far beyond the goal costs less than a level more.
_GROWTH = 4.0  # A forecast is not trusted further, in cells.
_LEAST_GROWTH = 1.25
_CLOSURE = {2: 1.3, 3: 2.0}  # Cells that come of each that is asked for, as the mesh stays whole.
_GRADING = 3  # And of each child along the boundary, in the layers behind it.
_LIMITS = 2 ** -np.arange(
    0, 80, 0.25
)  # For a cell's share. On a fixed grid, no tie can fall on one.


def refine_towards(findings: Findings, goal: float, room: float, share: float) -> Problem:
    """The problem on a mesh with a bar nearer to `goal`, and about `room` times the cells at most.

    Only this `share` of the cells that it would add is asked for.
    """
    discrete, problem = findings.system.discrete, findings.system.discrete.problem
    parallel.require_communicators(discrete.comm)
    with stage(discrete.comm, "refine"):
        forecast = Forecast.of(discrete, findings.bar.shares)
        rate = 2 * forecast.degree / forecast.domain.dim
        limit = _limit(forecast, goal / _MARGIN**rate, max(room, _LEAST_GROWTH), share)
        curved = [
            k for part in problem.statement.parts if part.is_curved for k in part.group.labels
        ]
        while finer := _cut_deepest(forecast, limit):
            if _count(finer.domain, curved) > _count(forecast.domain, curved):
                fit_to_curves(finer.domain, problem.statement.parts)
            forecast = finer
        return replace(problem, domain=forecast.domain)


def can_reach(findings: Findings, goal: float) -> bool:
    """Whether cutting cells can bring the bar down to the goal, or else to a third."""
    bar, discrete = findings.bar, findings.system.discrete
    removable = discrete.comm.allreduce(bar.shares[is_refinable(discrete.mesh)].sum())
    return bool(bar.size - removable < max(goal, removable / 2) and removable > 0)


def _limit(forecast: Forecast, goal: float, room: float, share: float) -> float:
    """The largest share that a cell may keep."""
    comm, dim = forecast.domain.comm, forecast.domain.dim
    shares, powers = forecast.shares()
    shares *= is_refinable(forecast.domain.mesh)[:, None]
    limits = _LIMITS * 0.99 * parallel.maximum(comm, shares)
    present = shares > 0
    spans = np.where(powers == dim - 1, dim - 2, [dim, dim - 1, dim - 1])[present]
    shares, powers = shares[present], powers[present]

    def outcome(limit: float) -> tuple[float, float]:
        """The bar, and the factor in cells. A share goes to children in `spans` dimensions."""
        halvings = np.ceil(dim * _halvings(shares, powers, limit)) / dim
        children = 2 ** (spans * halvings)
        added = _CLOSURE[dim] * (children - 1) + _GRADING * (spans < dim) * (
            children - 1 + halvings
        )
        error, cells = parallel.total(
            comm, np.array([children @ (shares / 2 ** (powers * halvings)), added.sum()])
        )
        return error, 1 + cells / forecast.domain.cells

    last = len(limits) - 1
    enough = bisect.bisect(limits, False, hi=last, key=lambda limit: outcome(limit)[0] <= goal)
    growth = min(outcome(limits[enough])[1], room)
    levels = max(math.ceil(math.log(growth, _GROWTH)), 1)  # Of equal growth.
    step = 1 + share * (growth ** (1 / levels) - 1)
    return limits[
        bisect.bisect(limits, False, hi=enough, key=lambda limit: outcome(limit)[1] >= step)
    ]


def _halvings(shares: Floats, powers: Floats, limit: float) -> Floats:
    """How often each share's cell must be halved in size."""
    return np.log2(np.maximum(shares / limit, 1)) / powers


def _cut_deepest(forecast: Forecast, limit: float) -> Forecast | None:
    """Those that need most cuts go first, so that the mesh is large only for the last ones."""
    domain = forecast.domain
    halvings = _halvings(*forecast.shares(), limit).max(axis=1) * is_refinable(domain.mesh)
    if (most := parallel.maximum(domain.comm, halvings)) == 0:
        return None
    due = halvings > max(most - 1.5, 0)
    wholly = due & (halvings > 1 - 1 / domain.dim)
    return forecast.inherited(*cut(domain, np.flatnonzero(due), np.flatnonzero(wholly)))


def _count(domain: Domain, labels: list[int]) -> int:
    return domain.comm.allreduce(np.isin(domain.marks["facets"][: domain.owned], labels).sum())
