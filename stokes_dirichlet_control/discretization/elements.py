"""The element pairs. No other module asks which one is in use."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import basix
import basix.ufl
import numpy as np

from ..support.arrays import Floats


@dataclass(frozen=True)
class ElementPair:
    """Both velocities have a node at each vertex and each edge midpoint of the coarse mesh."""

    velocity_family: str
    degree: int
    pressure_family: str
    pieces: int  # The velocity is a polynomial on this many pieces of a coarse edge.
    data_degree: int  # The quadrature for the user's data, on each polynomial piece.

    def velocity(self, shape: tuple[int, ...] | None, discontinuous: bool = False) -> Any:
        """The element of state, adjoint and control, or with no shape that of one component."""
        return basix.ufl.element(
            self.velocity_family, "triangle", self.degree, shape=shape, discontinuous=discontinuous
        )

    def pressure(self) -> Any:
        """The element of both pressures."""
        return basix.ufl.element(self.pressure_family, "triangle", self.degree - 1)

    def rule(self, shape: str, degree: int) -> tuple[Floats, Floats]:
        """Quadrature on a "triangle" or an "interval" that is exact on each polynomial piece.

        Left to itself, FFCx respects the pieces only if the velocity is an argument of the form.
        """
        pieces = self.velocity(None).polyset_type
        return basix.make_quadrature(basix.CellType[shape], max(degree, 1), polyset_type=pieces)

    @cached_property
    def cell_rule(self) -> tuple[Floats, Floats]:
        """Quadrature points and weights for data on the reference cell."""
        return self.rule("triangle", self.data_degree)

    @cached_property
    def edge_rule(self) -> tuple[Floats, Floats]:
        """Gauss points and weights on [0, 1]: the first half of them on its first half."""
        points, weights = np.polynomial.legendre.leggauss(4)
        return np.r_[points + 1, points + 3] / 4, np.r_[weights, weights] / 4

    def edge_basis(self, positions: Floats) -> Floats:
        """The functions of an edge's start, middle and end at positions in [0, 1], by column."""
        points = np.column_stack([positions, np.zeros_like(positions)])
        return self.velocity(None).tabulate(0, points)[0][:, [0, 5, 1]]

    @cached_property
    def edge_weights(self) -> Floats:
        """The integrals of those three functions over [0, 1]."""
        positions, weights = self.edge_rule
        return weights @ self.edge_basis(positions)

    @cached_property
    def midpoint_share(self) -> float:
        """The mean over a cell of the function of an edge's midpoint."""
        points, weights = self.cell_rule
        return 2 * float(weights @ self.velocity(None).tabulate(0, points)[0][:, 5])


PAIRS = {
    # Basix's "iso" element of degree 1 on T_H is P1 on T_h, so no second mesh is needed.
    "two-grid": ElementPair("iso", 1, "DG", pieces=2, data_degree=6),
    "taylor-hood": ElementPair("Lagrange", 2, "Lagrange", pieces=1, data_degree=8),
}
