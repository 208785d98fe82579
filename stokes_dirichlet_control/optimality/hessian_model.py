"""A first guess of the reduced Hessian, from the shape of the control boundary alone.

A boundary wave of wave number k dies out within 1/|k| of the wall. So a term in ∇u or ∇y
costs about |k|, and a term in u about 1/|k|. The guess affects the speed, never the result.
"""

from typing import Any

import numpy as np
import scipy.sparse as sparse

from ..discretization.boundary import Boundary
from ..discretization.constraints import Unknowns
from ..solvers.surrogate import Surrogate, fractional_sum
from ..support.arrays import Floats
from .reduced import ReducedCost


def guess_hessian(cost: ReducedCost) -> Surrogate:
    """The surrogate that the fast path starts from. Its `metric` serves the reference path too."""
    boundary, unknowns = cost.discrete.boundary, cost.discrete.unknowns
    penalty = cost.discrete.problem.penalty
    mass = cost.discrete.unknown_lengths
    stiffness = _along_edges(boundary, unknowns, 2 / boundary.length)
    rough, smooth = _objective_weights(cost)
    rough = rough + penalty.rho * (penalty.norm == "energy")
    root = sparse.diags_array(np.sqrt(rough))
    # The shortest waves cost more than |k|, by what the first layer of cells couples directly.
    local = root @ _along_edges(boundary, unknowns, 0.2 * boundary.apex_cotangent.clip(0)) @ root
    if penalty.norm == "l2":
        local = local + sparse.diags_array(penalty.rho * mass)
    elif penalty.norm == "h1":
        local = local + penalty.rho * stiffness
    lowest = 2 / np.ptp(boundary.points, axis=0).max()
    base = fractional_sum(mass, stiffness, local, rough, smooth, lowest)
    return Surrogate(base, local.diagonal() + 1.3 * rough + smooth * mass**2)


def _along_edges(boundary: Boundary, unknowns: Unknowns, weights: Floats) -> Any:
    """The matrix of Σ weight·|y(p) − y(q)|² over the halves pq of the control edges."""
    nodes, roots = boundary.edge_nodes[boundary.is_control], np.sqrt(weights[boundary.is_control])
    halves = np.arange(2 * len(nodes))
    difference = sparse.coo_array(
        (
            np.r_[np.repeat(roots, 2), -np.repeat(roots, 2)],
            (np.r_[halves, halves], np.r_[nodes[:, :2].ravel(), nodes[:, 1:].ravel()]),
        ),
        shape=(len(halves), boundary.size),
    ).tocsr()
    rows = sparse.csr_array(sparse.kron(difference, sparse.eye_array(2)) @ unknowns.basis)
    rows.eliminate_zeros()
    return rows.T @ rows


def _objective_weights(cost: ReducedCost) -> tuple[Floats, Floats]:
    """The weights of |k| and 1/|k| for each unknown, read from the objective's matrix."""
    discrete, operators = cost.discrete, cost.operators
    boundary, unknowns = discrete.boundary, discrete.unknowns

    def at_unknowns(values: Floats) -> Floats:
        return boundary.take(values.reshape(-1, 2).mean(axis=1))[unknowns.node]

    # Only a term in u sees a constant. Midpoints alone tell it, as a P2 vertex function has mean 0.
    sums = boundary.take((operators.objective @ np.ones((discrete.spaces.nodes, 2))).mean(axis=1))
    diagonal = at_unknowns(operators.objective.diagonal())
    share = discrete.spaces.pair.midpoint_share
    by_edge = (sums[boundary.edge_nodes[:, 1]] / (share * boundary.cell_area)).clip(0)
    on_edges = by_edge[:, None] * boundary.weights
    lengths = discrete.unknown_lengths
    weight = boundary.to_nodes(on_edges, boundary.is_control)[unknowns.node] / lengths
    normal_share = unknowns.restrict(boundary.flux_weights(boundary.is_control)) / lengths
    rough = (diagonal - np.abs(sums[unknowns.node])).clip(0)
    rough /= at_unknowns(cost.flow.velocity(operators.stokes.diagonal()))
    # Against a harmonic extension, a Stokes flow has twice the dissipation, and three times the
    # kinetic energy if the wave is normal to the wall.
    return 2 * rough, weight * (1 + 2 * normal_share**2) / 2
