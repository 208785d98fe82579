"""Full and semi-contact, and the estimator's terms on the control boundary.

These live on the fine facets, which are the children of the control's coarse facets. Arrays
have the axes (fine facet, corner, slot), or two of them.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
import ufl

from ...control.discrete.problem import DiscreteProblem
from ...control.system import SolvedSystem
from ...flow.discretization.constraints import slot_directions
from ...flow.discretization.normals import Frames
from ...forms.adjoint import Lagrangian
from ...support.arrays import Floats, Indices, Mask, sum_by

# ∫ψ_p (bound − y) over the third of an edge next to p is this times h_e (bound − y(q)).
_THIRD = 7 / 162


@dataclass(frozen=True)
class Contact:
    """Which unknowns are in full contact, and each coarse boundary facet's squared indicator."""

    full: Mask
    indicators: Floats
    plain_indicators: Floats  # Those of the residual estimator that ignores contact.


def find_contact(system: SolvedSystem, x: Floats, multiplier: Floats) -> Contact:
    """Classify each unknown, and evaluate the contact terms."""
    discrete = system.discrete
    boundary, unknowns = discrete.boundary, discrete.unknowns
    if len(x) == 0:
        return Contact(np.zeros(0, dtype=bool), *np.zeros((2, len(boundary.facets))))
    corners = _on_fine_facets(discrete, boundary.nodes[boundary.is_control])
    means, squares = _stress_moments(system)
    full = _full_contact(discrete, corners, x, means)
    not_full = 1 - unknowns.by_slot(full, False)[corners].mean(axis=1)
    gaps = _complementarity(discrete, corners, x, multiplier * ~full)
    terms = (not_full * squares).sum(axis=1) + gaps

    def by_facet(values: Floats) -> Floats:
        sums = np.zeros(len(boundary.facets))
        children = len(boundary.facets.shape.children)
        sums[boundary.is_control] = values.reshape(-1, children).sum(axis=1)
        return sums

    return Contact(full, by_facet(terms), by_facet(squares.sum(axis=1)))


def _on_fine_facets(discrete: DiscreteProblem, values: Floats) -> Floats:
    """From (control facet, node, ...) to (fine facet, corner, ...)."""
    by_child = values[:, discrete.boundary.facets.shape.children]
    return by_child.reshape(-1, *by_child.shape[2:])


def _full_contact(discrete: DiscreteProblem, corners: Indices, x: Floats, means: Floats) -> Mask:
    """The unknowns whose fine facets all lie on a bound, and are pressed against it.

    An even stress does not press on a node whose function has mean zero, so it may lift off a
    little in the midst of contact. Such a node leaves the verdict to the others.
    """
    boundary, unknowns = discrete.boundary, discrete.unknowns
    weightless = _on_fine_facets(discrete, boundary.weights[boundary.is_control] == 0)
    excused = weightless[:, :, None] & unknowns.by_slot(np.isfinite(x), False)[corners]
    full = np.zeros(len(x), dtype=bool)
    for sign, bound in ((-1, unknowns.lower), (1, unknowns.upper)):
        on_bound = unknowns.by_slot(x == bound, False)[corners] | excused
        loose = ~on_bound.all(axis=1) | (sign * means > 0)
        counts = sum_by(corners, np.broadcast_to(loose[:, None], on_bound.shape), boundary.size)
        full[unknowns.index[counts[unknowns.node, unknowns.slot] == 0]] = True
        full |= unknowns.is_amplitude & (x == bound)
    return full


def _complementarity(
    discrete: DiscreteProblem, corners: Indices, x: Floats, multiplier: Floats
) -> Floats:
    """For each fine facet: the contact stress at each corner, times the gap at the others."""
    boundary, unknowns = discrete.boundary, discrete.unknowns
    stress = multiplier / discrete.unknown_areas
    values, others = unknowns.by_slot(x, 0)[corners], boundary.facets.shape.facets
    sides = zip((-1, 1), (unknowns.lower, unknowns.upper), discrete.constraints.facet_bounds)
    products = np.zeros(len(corners))
    for sign, bound, of_facets in sides:
        pushes = unknowns.by_slot(np.where(x == bound, sign * stress, 0), 0)[corners].clip(0)
        bounds = unknowns.by_slot(bound, np.nan)[corners]
        bounds = np.where(np.isnan(bounds), _on_fine_facets(discrete, of_facets), bounds)
        # These have an axis for the other corners. If one has no bound, this corner's stands in.
        their_bounds = np.where(
            np.isfinite(bounds[:, others]), bounds[:, others], bounds[:, :, None]
        )
        gaps = sign * (np.nan_to_num(their_bounds, posinf=0, neginf=0) - values[:, others])
        products += (pushes * gaps.clip(0).mean(axis=2)).sum(axis=(1, 2))
    return _THIRD * _fine_areas(discrete) * products


def _fine_areas(discrete: DiscreteProblem) -> Floats:
    boundary, children = discrete.boundary, len(discrete.boundary.facets.shape.children)
    rule = boundary.rule[boundary.is_control]
    return rule.reshape(children * len(rule), -1).sum(axis=1)


def _stress_moments(system: SolvedSystem) -> tuple[Floats, Floats]:
    """The mean of the contact stress σ on each fine facet, and h_e‖σ‖²_e."""
    discrete = system.discrete
    boundary, pair = discrete.boundary, discrete.spaces.pair
    facets, control, children = boundary.facets, boundary.is_control, len(pair.cell.facet.children)
    points, weights = pair.facet_rule
    form = partial(Lagrangian.contact_stress, system.lagrangian, ufl.FacetNormal(discrete.mesh))
    stress = facets.evaluate(form, points, control) + system.cost_samples
    stress += system.surface_sources[control]

    kinds, frames = boundary.kind[control], Frames.of(facets.normal[control])
    axes = sum((kinds == k)[:, None, None] * slot_directions(k, frames) for k in np.unique(kinds))
    by_slot = stress @ np.swapaxes(axes, 1, 2)
    by_child = by_slot.reshape(children * len(stress), -1, boundary.dim + 1)
    mean = children * weights[: len(weights) // children]
    # The residual is measured in the dual of the control's norm: H^(-1/2), or H^(-1) for "h1".
    power = max(system.lagrangian.norm.order, 1)
    h = np.repeat(facets.size[control] / pair.pieces, children) ** power
    return mean @ by_child, (h * _fine_areas(discrete))[:, None] * (mean @ by_child**2)
