"""Full and semi-contact, and the estimator's terms on the control boundary.

Arrays here run over (fine edge, ..., slot), where a fine edge is half of a coarse one and a
slot is the x component, the y component or the scalar of a directed control.
"""

from dataclasses import dataclass

import numpy as np
import ufl

from ..arrays import Floats, Mask, sum_by
from ..discretization.discretization import Discretization
from ..forms.control import contact_stress
from ..forms.indicators import Fields
from ..problem.parts import Kind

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
    boundary, unknowns = discrete.boundary, discrete.unknowns
    ends = boundary.edge_nodes[:, _HALVES].reshape(-1, 2)

    def at_ends(values: Floats, otherwise: float) -> Floats:
        table = np.full((boundary.size, 3), otherwise, dtype=values.dtype)
        table[unknowns.node, unknowns.slot] = values
        return table[ends]

    def to_unknowns(values: Floats) -> Floats:
        return sum_by(ends, values, boundary.size)[unknowns.node, unknowns.slot]

    means, squares = _stress_moments(discrete, fields)
    lengths = np.repeat(boundary.length / 2, 2)[:, None, None]
    stress = multiplier / discrete.unknown_lengths
    sides = list(zip((-1, 1), (unknowns.lower, unknowns.upper), discrete.constraints.edge_bounds))

    full = np.zeros(len(x), dtype=bool)
    for sign, bound, _ in sides:
        pressed = at_ends(x == bound, False).all(axis=1) & (sign * means <= 0)
        full |= to_unknowns(np.stack([~pressed, ~pressed], axis=1)) == 0

    complementarity = np.zeros(len(ends))
    for sign, bound, edge_bound in sides:
        bounds = at_ends(bound, np.nan)
        own_bounds = edge_bound[:, _HALVES].reshape(-1, 2, 2)[:, :, [0, 1, 0]]
        bounds = np.where(np.isnan(bounds), own_bounds, bounds)
        # The gap at the other end. If that end has no bound, this end's stands in.
        others = np.where(np.isfinite(bounds[:, ::-1]), bounds[:, ::-1], bounds)
        gaps = sign * (np.nan_to_num(others, posinf=0, neginf=0) - at_ends(x, 0)[:, ::-1])
        pushes = at_ends(np.where((x == bound) & ~full, sign * stress, 0), 0)
        complementarity += (_THIRD * lengths * pushes.clip(0) * gaps.clip(0)).sum(axis=(1, 2))

    not_full = 1 - at_ends(full, False).mean(axis=1)
    terms = (not_full * squares).sum(axis=1) + complementarity
    return Contact(full, terms.reshape(-1, 2).sum(axis=1), squares.reshape(-1, 6).sum(axis=1))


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
