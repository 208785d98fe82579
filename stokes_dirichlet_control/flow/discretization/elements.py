"""The element pairs."""

import functools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import basix
import basix.ufl
import numpy as np

from ...mesh.simplex import Simplex, simplex, with_first_weight
from ...support.arrays import Floats

type Rule = tuple[Floats, Floats]  # Quadrature points and weights.

_FACET_DEGREES = {"interval": 7, "triangle": 4}  # Basix's rules for these are symmetric.


@functools.cache
def element(
    family: str,
    cell: Simplex,
    degree: int,
    shape: tuple[int, ...] | None = None,
    discontinuous: bool = False,
) -> Any:
    """A Basix element, which is cached since it is slow to make."""
    return basix.ufl.element(family, cell.name, degree, shape=shape, discontinuous=discontinuous)


@functools.cache
def _quadrature(shape: Simplex, degree: int, pieces: Any) -> Rule:
    # Basix's default rules on tetrahedra have negative weights, and would spoil norms.
    family = basix.QuadratureType["xiao_gimbutas" if shape.dim > 2 else "default"]
    return basix.make_quadrature(basix.CellType[shape.name], max(degree, 1), family, pieces)


@dataclass(frozen=True)
class ElementPair:
    """A velocity and a pressure element, with their quadrature rules and tabulated bases.

    The velocity has a node at each vertex and each edge midpoint of the coarse mesh.
    """

    cell: Simplex
    velocity_family: str
    degree: int
    pressure_family: str
    pieces: int  # The velocity is a polynomial on this many pieces of a coarse edge.
    data_degree: int  # The quadrature for the user's data, on each polynomial piece.

    def velocity(self, shape: tuple[int, ...] | None, discontinuous: bool = False) -> Any:
        """The element of state, adjoint and control, or with no shape that of one component."""
        return element(self.velocity_family, self.cell, self.degree, shape, discontinuous)

    def pressure(self) -> Any:
        """The element of both pressures."""
        return element(self.pressure_family, self.cell, self.degree - 1)

    def rule(self, shape: Simplex, degree: int) -> Rule:
        """Quadrature in Basix's coordinates that is exact on each polynomial piece.

        Left to itself, FFCx respects the pieces only if the velocity is an argument of the form.
        """
        return _quadrature(shape, degree, self.velocity(None).polyset_type)

    @cached_property
    def cell_rule(self) -> Rule:
        """Quadrature for data on the reference cell."""
        return self.rule(self.cell, self.data_degree)

    @cached_property
    def cell_values(self) -> Floats:
        """The basis functions of a cell at the points of `cell_rule`, by column."""
        return self.velocity(None).tabulate(0, self.cell_rule[0])[0]

    @cached_property
    def midpoint_share(self) -> float:
        """The mean over a cell of the basis function of an edge's midpoint."""
        return float(np.average(self.cell_values[:, -1], weights=self.cell_rule[1]))

    @cached_property
    def facet_rule(self) -> Rule:
        """Barycentric points on each child of a facet in turn, and weights that sum to 1."""
        facet = self.cell.facet
        degree = _FACET_DEGREES[facet.name]
        points, weights = basix.make_quadrature(basix.CellType[facet.name], degree)
        on_children = with_first_weight(points) @ facet.nodes[facet.children]
        share = math.factorial(facet.dim) / len(facet.children)
        return np.concatenate(on_children), np.tile(share * weights, len(facet.children))

    def facet_basis(self, points: Floats) -> Floats:
        """The basis functions of a facet at barycentric points, by column."""
        return self._on_last_facet(0, points)[0]

    def at_facet_points(self, values: Floats) -> Floats:
        """Interpolate values as (facet, node, component) at the points of the facet rule."""
        return self.facet_values @ values

    @cached_property
    def facet_values(self) -> Floats:
        """The basis functions of a facet at the points of the facet rule, by column."""
        return self.facet_basis(self.facet_rule[0])

    def _on_last_facet(self, derivatives: int, points: Floats) -> Floats:
        nodes = self.cell.node_between[tuple(self.cell.facet.node_ends.T)]
        in_cell = np.pad(points[:, 1:], ((0, 0), (0, 1)))
        return self.velocity(None).tabulate(derivatives, in_cell)[: self.cell.dim, :, nodes]

    @cached_property
    def facet_mass(self) -> Floats:
        """The mass matrix ∫ψᵢψⱼ of a facet of unit area."""
        return self.facet_values.T * self.facet_rule[1] @ self.facet_values

    @cached_property
    def facet_means(self) -> Floats:
        """The mean of each basis function over a facet. At a triangle's vertices it is zero."""
        means = self.facet_mass.sum(axis=1)
        return np.where(np.abs(means) > 1e-12, means, 0.0)

    @cached_property
    def facet_derivatives(self) -> Floats:
        """∂ψ/∂λ for a facet's barycentric coordinates λ, as (point of the rule, node, corner)."""
        derivatives = self._on_last_facet(1, self.facet_rule[0])
        derivatives[0] = 0
        return derivatives.transpose(1, 2, 0)

    @cached_property
    def facet_stiffness(self) -> Floats:
        """The means of λ_c (∂ψᵢ/∂λ_a)(∂ψⱼ/∂λ_b) over a facet, as (c, a, b, i, j)."""
        derivatives, (points, mean) = self.facet_derivatives, self.facet_rule
        return np.einsum("qc,qia,qjb->cabij", mean[:, None] * points, derivatives, derivatives)


@functools.cache
def element_pair(name: str, dim: int) -> ElementPair:
    """The pair of this name. Basix's "iso" element on T_H is P1 on T_h, so one mesh will do."""
    cell = simplex(dim)
    return {
        "two-grid": ElementPair(cell, "iso", 1, "DG", pieces=2, data_degree=6),
        "taylor-hood": ElementPair(cell, "Lagrange", 2, "Lagrange", pieces=1, data_degree=8),
    }[name]
