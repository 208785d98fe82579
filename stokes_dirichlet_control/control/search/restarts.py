"""Other starts, for a search that stalls.

At a symmetric start, whatever is even in the control has no gradient: a drag or a growth rate, for
a body that may spin either way. A strong control may help where every weak one does harm.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ...problem.terms import QuantityTerm
from ...support.arrays import Floats, largest
from ..reduced import ReducedCost

_STRONGEST = 4  # In the flow's greatest speed. A faster control would make the flow another one.
_SHARES = (0.25, 0.5, 1.0)  # Of the strongest control.
_STILL = 0.01  # So small a share of that may be due to a mesh that is not quite symmetric.
_SEARCHES = 2


@dataclass(frozen=True)
class Probe:
    """A control with its flow, how far that is beyond each curved limit, and its objective."""

    x: Floats
    flow: Floats
    excess: Floats
    objective: float


def has_stayed(cost: ReducedCost, x: Floats, flow: Floats) -> bool:
    """Whether a minimum lies where the control is at rest, though a quantity may have others."""
    discrete = cost.discrete
    has_quantity = any(isinstance(t, QuantityTerm) for t in discrete.statement.terms)
    if discrete.is_quadratic or not has_quantity or len(x) == 0:
        return False
    strongest = max(map(largest, _strongest_controls(cost, flow)))
    return cost.comm.bcast(largest(x) < _STILL * strongest)


def best_probes(cost: ReducedCost, flow: Floats, excess: Floats) -> list[Probe]:
    """The most promising starts, after a stall at this flow with this excess over each limit.

    If a limit was missed, the weakest control that meets all will do.
    """
    probes = []
    for probe in _probes(cost, flow):
        if cost.comm.bcast(excess.any() and not probe.excess.any()):
            return [probe]
        probes.append(probe)
    units = np.where(excess > 0, excess, np.inf)
    scores = cost.comm.bcast([(largest(p.excess / units), p.objective) for p in probes])
    return [probes[k] for k in sorted(range(len(probes)), key=scores.__getitem__)[:_SEARCHES]]


def _strongest_controls(cost: ReducedCost, flow: Floats) -> list[Floats]:
    """An even pattern and a wavy one, each with both signs, as far as the bounds let them go."""
    speed, areas = _STRONGEST * cost.speed(flow), cost.discrete.unknown_areas
    patterns = [
        sign * cost.discrete.asymmetric_pattern(waves) for waves in (0, 6) for sign in (1, -1)
    ]
    controls = [cost.feasible.nearest(speed * (own / largest(own)), areas) for own in patterns]
    return cost.comm.bcast(list({x.tobytes(): x for x in controls if x.any()}.values()))


def _probes(cost: ReducedCost, flow: Floats) -> Iterator[Probe]:
    """Trial controls, the weakest first. A pattern is given up once it has no steady flow."""
    rays = [(x, flow) for x in _strongest_controls(cost, flow)]
    for share in _SHARES:
        before, rays = rays, []
        for strongest, near in before:
            x = cost.feasible.nearest(share * strongest, cost.discrete.unknown_areas)
            with suppress(*cost.step_failures):
                found = cost.solve(x, near).x
                rays.append((strongest, found))
                yield _probe(cost, x, found)


def _probe(cost: ReducedCost, x: Floats, flow: Floats) -> Probe:
    state, limits = cost.vectors.state(flow), cost.discrete.curved_limits
    values = np.array([limit.functional.value(state) for limit in limits])
    within = np.clip(values, [k.low for k in limits], [k.high for k in limits])
    control = cost.penalty.extend(cost.discrete.constraints.control(x), None).x
    return Probe(x, flow, np.abs(values - within), sum(cost.terms(x, flow, control).values()))
