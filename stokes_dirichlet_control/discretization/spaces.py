"""Function spaces and measures on one mesh, and data sampled into them."""

from functools import cached_property
from typing import Any

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, la

from .. import parallel
from ..arrays import Floats, Indices
from ..compiler import evaluate
from ..errors import InputError, place
from ..mesh.domain import Domain
from ..problem.fields import Field
from .elements import PAIRS


class Spaces:
    """The spaces of an element pair on a domain."""

    def __init__(self, domain: Domain, element: str) -> None:
        self.domain, self.mesh, self.comm = domain, domain.mesh, domain.comm
        self.element, self.pair = element, PAIRS[element]
        self.velocity = fem.functionspace(self.mesh, self.pair.velocity((2,)))
        self.pressure = fem.functionspace(self.mesh, self.pair.pressure())
        self.cells = np.arange(domain.owned, dtype=np.int32)
        self._sample_spaces: dict[tuple[int, ...], fem.FunctionSpace] = {}

    @cached_property
    def component(self) -> fem.FunctionSpace:
        """One component of the velocity, with the same numbering of nodes."""
        return fem.functionspace(self.mesh, self.pair.velocity(None))

    @property
    def nodes(self) -> int:
        """The number of velocity nodes that this rank owns."""
        return self.velocity.dofmap.index_map.size_local

    def cellwise(self, values: Floats, name: str = "f") -> fem.Function:
        """The DG0 function with these values on the owned cells."""
        space = fem.functionspace(self.mesh, ("DG", 0, values.shape[1:] or None))
        return from_cells(space, values, name)

    def pieces_of(self, space: fem.FunctionSpace) -> Indices:
        """The connected piece of each owned node of a space."""
        index_map = space.dofmap.index_map
        pieces = np.zeros(index_map.size_local + index_map.num_ghosts, dtype=np.int32)
        pieces[space.dofmap.list] = self.domain.marks["piece"][:, None]
        return pieces[: index_map.size_local]

    def dx(self, derivatives: int) -> ufl.Measure:
        """Exact for a product of two velocities with this many derivatives between them."""
        return self._exact_measure(ufl.dx, "triangle", derivatives)

    def ds(self, derivatives: int) -> ufl.Measure:
        """The same on boundary edges."""
        return self._exact_measure(ufl.ds, "interval", derivatives)

    def dS(self, derivatives: int) -> ufl.Measure:
        """The same on interior edges."""
        return self._exact_measure(ufl.dS, "interval", derivatives)

    def _exact_measure(self, measure: ufl.Measure, shape: str, derivatives: int) -> ufl.Measure:
        return with_rule(
            measure(self.mesh), *self.pair.rule(shape, 2 * self.pair.degree - derivatives)
        )

    @cached_property
    def data_dx(self) -> ufl.Measure:
        """The measure for integrands with the user's data."""
        return with_rule(ufl.dx(self.mesh), *self.pair.cell_rule)

    def sample(self, key: str, expression: Any, cells: Indices) -> fem.Function:
        """An expression at the points of `data_dx` in these cells, and zero in the others.

        Forms that read data from here evaluate it once, and need no compiling for new data.
        """
        points, weights = self.pair.cell_rule
        shape = expression.ufl_shape
        if shape not in self._sample_spaces:
            element = basix.ufl.quadrature_element(
                "triangle", shape, points=points, weights=weights
            )
            self._sample_spaces[shape] = fem.functionspace(self.mesh, element)
        function = fem.Function(self._sample_spaces[shape])
        values = self.evaluate(key, expression, points, cells)
        function.x.array.reshape(-1, *shape)[function.function_space.dofmap.list[cells]] = values
        return function

    def coefficient(self, field: Field, cells: Indices) -> Any:
        """The field for use with `data_dx`."""
        if field.constant is not None:
            return self.expression(field, cells)
        return self.sample(field.key, self.expression(field, cells), cells)

    def interpolate(self, field: Field) -> fem.Function:
        """The nodal interpolant in the velocity space."""
        expression = self.expression(field, self.cells)
        if field.constant is not None:
            return from_nodes(self.velocity, np.tile(field.constant, (self.nodes, 1)))
        nodes = self.velocity.element.interpolation_points
        return from_cells(self.velocity, self.evaluate(field.key, expression, nodes, self.cells))

    def expression(self, field: Field, cells: Indices) -> Any:
        """The field as UFL on this mesh."""
        if field.constant is not None and not np.isfinite(field.constant).all():
            raise InputError(f"{field.key} is not finite.")
        return field.expression(self.mesh, cells)

    def evaluate(self, key: str, expression: Any, points: Floats, cells: Indices) -> Floats:
        """Values at reference points of these cells, which must be finite."""
        values = evaluate(self.mesh, expression, points, cells)
        with parallel.together(self.comm):
            if not np.isfinite(values).all():
                cell, point = np.argwhere(~np.isfinite(values))[0, :2]
                weights = np.r_[1 - points[point].sum(), points[point]]
                where = place(weights @ self.domain.corners()[cells[cell]])
                raise InputError(f"{key} is not finite at {where}.")
        return values


def with_rule(measure: ufl.Measure, points: Floats, weights: Floats) -> ufl.Measure:
    """The measure with this quadrature rule."""
    rule = {"quadrature_rule": "custom", "quadrature_points": points, "quadrature_weights": weights}
    return measure(metadata=rule)


def nodal(function: fem.Function) -> Floats:
    """A view of a function's local values, a row for each node."""
    return function.x.array.reshape(-1, function.function_space.dofmap.index_map_bs)


def owned(function: fem.Function) -> Floats:
    """A view of the rows that this rank owns."""
    return nodal(function)[: function.function_space.dofmap.index_map.size_local]


def by_cell(function: fem.Function) -> Floats:
    """The values at the nodes of each owned cell, as (cell, node, component)."""
    space = function.function_space
    return nodal(function)[space.dofmap.list[: space.mesh.topology.index_map(2).size_local]]


def from_nodes(space: fem.FunctionSpace, values: Floats, name: str = "f") -> fem.Function:
    """The function with these values at the owned nodes."""
    function = fem.Function(space, name=name)
    function.x.array[: values.size] = values.ravel()
    function.x.scatter_forward()
    return function


def from_cells(space: fem.FunctionSpace, values: Floats, name: str = "f") -> fem.Function:
    """The function with these values at the nodes of the owned cells: `by_cell` undone."""
    function = fem.Function(space, name=name)
    nodes, rows = space.dofmap.list[: len(values)], nodal(function)
    rows[nodes] = values.reshape(*nodes.shape, rows.shape[1])
    if space.mesh.comm.size > 1:
        # A node's owner may own none of its cells, so take the mean over the ranks that do.
        counts = fem.Function(space)
        nodal(counts)[nodes] = 1
        for vector in (function.x, counts.x):
            vector.scatter_reverse(la.InsertMode.add)
        function.x.array[:] /= np.maximum(counts.x.array, 1)
        function.x.scatter_forward()
    return function
