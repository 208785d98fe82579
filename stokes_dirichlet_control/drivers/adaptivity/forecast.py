"""What share of the objective's error each cell will have, once it has been cut.

Cut down to t times its size, a cell's children each have its share times t^(dim − 1) · t^order.
The order is 2·degree + 1 for the inside, 2·degree for boundary values, 2 for a curve, and 3
for what a curve's correction leaves.
A child that touches a singular vertex has order 0, and those near one are in between.
"""

from dataclasses import dataclass

import numpy as np

from ...control.discrete.problem import DiscreteProblem
from ...flow.discretization.boundary import Boundary
from ...mesh.cells import cell_nodes, follow_cells, global_nodes
from ...mesh.domain import Domain
from ...mesh.marks import INTERIOR
from ...mesh.simplex import gradients, signed_volumes
from ...support.arrays import Floats, Indices, Mask, sum_by, unit
from ...support.constants import CORNER


@dataclass(frozen=True)
class Forecast:
    """`ancestors` has a record for each owned cell: that of the solved cell it was cut from."""

    domain: Domain
    degree: int
    ancestors: Floats

    @staticmethod
    def of(discrete: DiscreteProblem, shares: Floats) -> "Forecast":
        """For the solved mesh, from the `shares` of error bars as (cell, bar, column)."""
        domain, dim = discrete.spaces.domain, discrete.spaces.dim
        corners, vertices = domain.corners(), cell_nodes(domain.mesh)[: domain.owned]
        is_singular = np.isin(global_nodes(domain.mesh), _singular_vertices(discrete.boundary))[
            vertices
        ]
        # Nearness is linear in the cell: 1 at singular vertices, and 0 at the others.
        columns = {"shares": shares.shape[1:], "origin": dim, "slope": dim}
        kinds = [
            ("volume", float),
            ("nearness", float),
            *((n, float, k) for n, k in columns.items()),
        ]
        records = np.zeros(domain.owned, kinds)
        records["shares"], records["volume"] = shares, np.abs(signed_volumes(corners))
        records["origin"], records["nearness"] = corners[:, 0], is_singular[:, 0]
        near = is_singular.any(axis=1)
        records["slope"][near] = (is_singular[near, :, None] * gradients(corners[near])).sum(axis=1)
        return Forecast(domain, discrete.spaces.pair.degree, records)

    def inherited(self, finer: Domain, parents: Indices) -> "Forecast":
        """For the children."""
        ancestors = follow_cells(finer.mesh, self.ancestors[parents])[: finer.owned]
        return Forecast(finer, self.degree, ancestors)

    def shares(self) -> tuple[Floats, Floats]:
        """Each cell's shares, and the power of its size that each falls with from now on."""
        domain, records, corners = self.domain, self.ancestors, self.domain.corners()
        size = (np.abs(signed_volumes(corners)) / records["volume"]) ** (1 / domain.dim)
        rises = np.einsum("cvk,ck->cv", corners - records["origin"][:, None], records["slope"])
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
    """Those where parts meet, or where the boundary turns into the fluid."""
    facets, nodes = boundary.facets, boundary.nodes[:, : boundary.dim]
    return facets.vertices[boundary.between_parts[nodes] | _is_reentrant(boundary)]


def _is_reentrant(boundary: Boundary) -> Mask:
    """For each corner of each facet."""
    facets, nodes = boundary.facets, boundary.nodes[:, : boundary.dim]
    normals = sum_by(nodes, np.repeat(facets.normal[:, None], boundary.dim, axis=1), boundary.size)
    legs = unit(facets.centre[:, None] - facets.corners)
    is_slit = np.linalg.norm(normals, axis=1) < 0.1
    turns_in = np.vecdot(legs, unit(normals)[nodes]) > np.sin(CORNER / 2)
    return is_slit[nodes] | turns_in
