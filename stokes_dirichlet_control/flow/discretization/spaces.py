"""Function spaces and measures on one mesh, and functions as arrays."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
import ufl
from dolfinx import fem, la

from ...fem.compiler import Parameter, assemble_owned
from ...fem.function_spaces import Space, shared_space
from ...forms.geometry import Geometry
from ...mesh.axis import ON_AXIS
from ...mesh.cells import owned_cells
from ...mesh.domain import Domain
from ...mesh.simplex import Simplex
from ...problem.clock import Clock
from ...support.arrays import Floats, Indices
from .elements import element, element_pair


class Spaces:
    """The spaces of an element pair on a domain. In time, a `clock` goes with them."""

    def __init__(self, domain: Domain, element: str, clock: Clock | None = None) -> None:
        self.clock = clock
        self.domain, self.mesh, self.comm = domain, domain.mesh, domain.comm
        self.element, self.dim, self.pair = element, domain.dim, element_pair(element, domain.dim)
        self.velocity = shared_space(self.mesh, self.pair.velocity((self.dim,)))
        self.pressure = shared_space(self.mesh, self.pair.pressure())
        self.cells = np.arange(domain.owned, dtype=np.int32)
        self._cellwise_spaces: dict[tuple[int, ...], Space] = {}
        self._measures: dict[tuple[str, int], ufl.Measure] = {}

    @cached_property
    def geometry(self) -> Geometry:
        """The domain's `Body` as UFL."""
        body, mesh = self.domain.body, self.mesh
        if body.outwards is None:
            if body.depth:
                body = replace(body, depth=Parameter(mesh, body.depth))
            return Geometry(body.weight(0), ufl.zero(self.dim), body.drag)
        # The facets on the axis have no weight, and so need no 1/r.
        least = Parameter(mesh, ON_AXIS * self.domain.outline.facets.extent)
        outwards = Parameter(mesh, body.outwards)
        radius = ufl.dot(ufl.SpatialCoordinate(mesh), outwards)
        inverse = ufl.conditional(radius > least, 1 / radius, 0)
        return Geometry(body.weight(radius), inverse * outwards, body.drag)

    @cached_property
    def broken_velocity(self) -> Space:
        """The velocity's functions, with no continuity between coarse cells."""
        return shared_space(self.mesh, self.pair.velocity((self.dim,), discontinuous=True))

    @cached_property
    def component(self) -> Space:
        """One component of the velocity, with the same numbering of nodes."""
        return shared_space(self.mesh, self.pair.velocity(None))

    @property
    def nodes(self) -> int:
        """The number of velocity nodes that this rank owns."""
        return self.velocity.dofmap.index_map.size_local

    @cached_property
    def masses(self) -> Floats:
        """The lumped mass ∫ψ of each owned velocity node. For a vertex it may be zero or less."""
        form = self.geometry.integral(ufl.TestFunction(self.component), self.dx(2))
        return assemble_owned(self.mesh, form)[:, 0]

    def cellwise(self, values: Floats, name: str = "f") -> fem.Function:
        """The DG0 function with these values on the owned cells."""
        return from_cells(self.cellwise_space(values.shape[1:]), values, name)

    def cellwise_space(self, shape: tuple[int, ...]) -> Space:
        """The DG0 space with values of this shape."""
        if shape not in self._cellwise_spaces:
            constants = element("DG", self.pair.cell, 0, shape or None)
            self._cellwise_spaces[shape] = shared_space(self.mesh, constants)
        return self._cellwise_spaces[shape]

    def pieces_of(self, space: Space) -> Indices:
        """The connected piece of each owned node of a space."""
        index_map = space.dofmap.index_map
        pieces = np.zeros(index_map.size_local + index_map.num_ghosts, dtype=np.int32)
        pieces[space.dofmap.list] = self.domain.marks["piece"][:, None]
        return pieces[: index_map.size_local]

    def dx(self, derivatives: int) -> ufl.Measure:
        """The cell measure that is exact for two velocities with so many derivatives in all."""
        return self._exact_measure("dx", self.pair.cell, derivatives)

    @cached_property
    def ds(self) -> ufl.Measure:
        """The measure of boundary facets, with the facet rule."""
        points, shares = self.pair.facet_rule
        weights = shares / math.factorial(self.dim - 1)
        return with_rule(ufl.ds(self.mesh), np.ascontiguousarray(points[:, 1:]), weights)

    def dS(self, derivatives: int) -> ufl.Measure:
        """The interior facet measure that is exact for two velocities with so many derivatives."""
        return self._exact_measure("dS", self.pair.cell.facet, derivatives)

    def _exact_measure(self, kind: str, shape: Simplex, derivatives: int) -> ufl.Measure:
        if (kind, derivatives) not in self._measures:
            more = 2 if self.geometry.is_revolved else 0  # For the radius, and for its inverse.
            rule = self.pair.rule(shape, 2 * self.pair.degree - derivatives + more)
            self._measures[kind, derivatives] = with_rule(ufl.Measure(kind, self.mesh), *rule)
        return self._measures[kind, derivatives]

    @cached_property
    def data_dx(self) -> ufl.Measure:
        """The measure for integrands with the user's data."""
        return with_rule(ufl.dx(self.mesh), *self.pair.cell_rule)


def with_rule(measure: ufl.Measure, points: Floats, weights: Floats) -> ufl.Measure:
    """The measure with this quadrature rule."""
    rule = {"quadrature_rule": "custom", "quadrature_points": points, "quadrature_weights": weights}
    return measure(metadata=rule)


def nodal(function: fem.Function) -> Floats:
    """A view of a function's local values, a row for each node."""
    return function.x.array.reshape(-1, function.function_space.dofmap.index_map_bs)


def owned(function: fem.Function) -> Floats:
    """A view of a function's values at the nodes that this rank owns, a row for each."""
    return nodal(function)[: function.function_space.dofmap.index_map.size_local]


def by_cell(function: fem.Function) -> Floats:
    """The values at the nodes of each owned cell, as (cell, node, component)."""
    space = function.function_space
    return nodal(function)[space.dofmap.list[: owned_cells(space.mesh)]]


def from_nodes(space: Space, values: Floats, name: str = "f") -> fem.Function:
    """The function with these values at the owned nodes."""
    return assign(space.function(name), values)


def assign(function: fem.Function, values: Floats) -> fem.Function:
    """Give a function these values at the owned nodes, and return it."""
    function.x.array[: values.size] = values.ravel()
    function.x.scatter_forward()
    return function


def summed(space: Space, local: Floats | float) -> Floats:
    """The owned rows of a load, from each rank's share at its local nodes."""
    function = space.function()
    nodal(function)[:] = local
    function.x.scatter_reverse(la.InsertMode.add)
    return owned(function).copy()


def from_cells(space: Space, values: Floats, name: str = "f") -> fem.Function:
    """The function with these values at the nodes of the owned cells: `by_cell` undone."""
    function = space.function(name)
    nodes, rows = space.dofmap.list[: len(values)], nodal(function)
    rows[nodes] = values.reshape(*nodes.shape, rows.shape[1])
    if space.mesh.comm.size > 1:
        # A node's owner may own none of its cells, so take the mean over the ranks that do.
        counts = space.function()
        nodal(counts)[nodes] = 1
        for vector in (function.x, counts.x):
            vector.scatter_reverse(la.InsertMode.add)
        function.x.array[:] /= np.maximum(counts.x.array, 1)
        function.x.scatter_forward()
    return function
