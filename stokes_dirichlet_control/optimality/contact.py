"""Full and semi-contact, and the estimator's terms on the control boundary.

Arrays here run over (fine edge, ..., slot), where a fine edge is half of a coarse one and a
slot is the x component, the y component or the scalar of a directed control.
"""

from dataclasses import dataclass

import numpy as np
import ufl

from ..discretization.discretization import Discretization
from ..forms.control import contact_stress
from ..forms.indicators import Fields
from ..problem.parts import Kind
from ..support.arrays import Floats, Indices, Mask, sum_by

_HALVES = [[0, 1], [1, 2]]

# ∫ψ_p (bound − y) over the third of an edge next to p is this times h_e (bound − y(q)).
_THIRD = 7 / 162


@dataclass(frozen=True)
class Contact:
    """Which unknowns are in full contact, and each coarse boundary edge's squared indicator."""

    full: Mask
    indicators: Floats
    plain_indicators: Floats  # Those of the residual estimator that ignores contact.


def find_contact(
    discrete: Discretization, fields: Fields, x: Floats, multiplier: Floats
) -> Contact:
    """Classify each unknown, and evaluate the contact terms."""
    means, squares = _stress_moments(discrete, fields)
    full = _full_contact(discrete, x, means)
    not_full = 1 - _at_ends(discrete, full, False).mean(axis=1)
    terms = (not_full * squares).sum(axis=1) + _complementarity(discrete, x, multiplier * ~full)
    return Contact(full, terms.reshape(-1, 2).sum(axis=1), squares.reshape(-1, 6).sum(axis=1))


def _ends(discrete: Discretization) -> Indices:
    return discrete.boundary.edge_nodes[:, _HALVES].reshape(-1, 2)


def _at_ends(discrete: Discretization, values: Floats, otherwise: float) -> Floats:
    return discrete.unknowns.by_slot(values, otherwise)[_ends(discrete)]


def _full_contact(discrete: Discretization, x: Floats, means: Floats) -> Mask:
    """The unknowns whose edges all lie on a bound, and are pressed against it."""
    unknowns, full = discrete.unknowns, np.zeros(len(x), dtype=bool)
    for sign, bound in ((-1, unknowns.lower), (1, unknowns.upper)):
        loose = ~_at_ends(discrete, x == bound, False).all(axis=1) | (sign * means > 0)
        counts = sum_by(_ends(discrete), np.stack([loose, loose], axis=1), unknowns.boundary_size)
        full |= counts[unknowns.node, unknowns.slot] == 0
    return full


def _complementarity(discrete: Discretization, x: Floats, multiplier: Floats) -> Floats:
    """For each fine edge: the contact stress at each end, times the gap at the other end."""
    unknowns, stress = discrete.unknowns, multiplier / discrete.unknown_lengths
    sides = zip((-1, 1), (unknowns.lower, unknowns.upper), discrete.constraints.edge_bounds)
    products = []
    for sign, bound, edge_bound in sides:
        bounds = _at_ends(discrete, bound, np.nan)
        own_bounds = edge_bound[:, _HALVES].reshape(-1, 2, 2)[:, :, [0, 1, 0]]
        bounds = np.where(np.isnan(bounds), own_bounds, bounds)
        # If the other end has no bound, this end's stands in.
        others = np.where(np.isfinite(bounds[:, ::-1]), bounds[:, ::-1], bounds)
        gaps = sign * (
            np.nan_to_num(others, posinf=0, neginf=0) - _at_ends(discrete, x, 0)[:, ::-1]
        )
        pushes = _at_ends(discrete, np.where(x == bound, sign * stress, 0), 0)
        products.append(pushes.clip(0) * gaps.clip(0))
    return _THIRD * np.repeat(discrete.boundary.length / 2, 2) * np.sum(products, axis=(0, 2, 3))


def _stress_moments(discrete: Discretization, fields: Fields) -> tuple[Floats, Floats]:
    """The mean of the contact stress σ on each fine edge, and h_e‖σ‖²_e."""
    boundary, model, pair = discrete.boundary, discrete.model, discrete.spaces.pair
    positions, weights = pair.edge_rule
    normal = ufl.FacetNormal(discrete.mesh)
    form = contact_stress(
        model.norm, model.adjoint_stress(fields), fields.deviation, model.rho, normal
    )
    stress = boundary.evaluate(form, positions, boundary.is_control) + discrete.cost_samples

    axes = np.zeros((len(stress), 2, 3))
    axes[boundary.kind == Kind.CONTROL, :, :2] = np.eye(2)
    for kind, direction in ((Kind.NORMAL, boundary.normal), (Kind.TANGENTIAL, boundary.tangent)):
        axes[boundary.kind == kind, :, 2] = direction[boundary.kind == kind]
    by_half = (stress @ axes).reshape(2 * len(stress), -1, 3)
    mean = 2 * weights[: len(weights) // 2]
    # The residual is measured in the dual of the control's norm: H^(-1/2), or H^(-1) for "h1".
    h = (boundary.length / pair.pieces) ** (2 if model.norm == "h1" else 1)
    return mean @ by_half, np.repeat(h * boundary.length / 2, 2)[:, None] * (mean @ by_half**2)
