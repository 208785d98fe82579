"""The part of the pressure that drives no flow: its level, and the weight of the fluid.

It may be a billion times the rest, and a pressure that is constant in each cell cannot hold it.
So the equations are solved for the *dynamic* pressure, which is what remains, and for the force
without its weight. Results get both back.
"""

from functools import cached_property

import numpy as np
import ufl
from dolfinx import fem

from ...fem.compiler import Parameter
from ...forms.notation import Expr
from ...mesh.cells import cell_corners
from ...mesh.simplex import with_first_weight
from ...problem.fields import Field
from ...support import parallel
from ...support.arrays import Floats, Indices, Mask, components, largest, sum_by
from ...support.constants import EVEN_FORCE
from .boundary import Boundary
from .data import project
from .sealing import bulges, rim_areas
from .spaces import by_cell, nodal

_ROUNDING = 1e-14


class Hydrostatics:
    """The pressure level + weight·(x − origin), with a level for each piece of the mesh.

    `force` is what remains of the force. The given `velocity` tells what resistances will add.
    """

    def __init__(self, boundary: Boundary, force: Field, velocity: Floats) -> None:
        self._spaces, self._facets = spaces, facets = boundary.spaces, boundary.facets
        self._boundary = boundary
        self._origin, self.force = facets.box.mean(axis=0), project(spaces, force, spaces.cells)
        self.weight = self._even_part() if force.constant is None else force.constant
        rest = nodal(self.force.function) - self.weight
        nodal(self.force.function)[:] = rest if self._exceeds_rounding(rest, self.weight) else 0

        is_open, (points, _) = boundary.is_open, spaces.pair.facet_rule
        given = boundary.data("pressure", points, is_open)[..., 0]
        excess = given - self._head(points @ facets.corners[is_open])
        has_pressure = np.array(["pressure" in part.data for part in boundary.parts])
        is_outflow = is_open & ~has_pressure[boundary.part]
        excess[is_outflow[is_open]] = -self._mean_heads(is_outflow)[:, None]
        self._levels = self._find_levels(excess, is_open, -boundary.fluxes(velocity))
        excess -= self._levels[facets.piece[is_open], None]
        size = largest(given) + largest(self.weight) * largest(facets.box)
        self._openings_drive = self._exceeds_rounding(excess, size)
        self.drop = 2 * largest(excess) if self._openings_drive else 0.0  # Between the openings.
        self._at_outflows = np.zeros(len(facets))
        if self._openings_drive:
            self._at_outflows[is_outflow] = excess[is_outflow[is_open], 0]

    @cached_property
    def at_outflows(self) -> Expr:
        """The dynamic pressure of plain outflows, whose whole one is hydrostatic with mean zero.

        This is a constant in each cell, whose facets touch and so belong to one opening.
        """
        facets, values = self._facets, np.zeros(len(self._spaces.cells))
        mine = self._at_outflows[facets.own]
        values[facets.own_facets[mine != 0, 0]] = mine[mine != 0]
        return self._spaces.cellwise(values)

    def varies_along(self, facets: Mask) -> bool:
        """Whether the hydrostatic pressure varies along any of these boundary facets."""
        rises = np.ptp(self._head(self._facets.corners[facets]), axis=1)
        return bool(self._exceeds_rounding(rises, self.weight * largest(self._facets.box)))

    def dynamic(self, pressure: Expr) -> Expr:
        """A given pressure less the hydrostatic one, or zero if only rounding would remain."""
        return Parameter(self._spaces.mesh, self._openings_drive) * (pressure - self.pressure)

    @cached_property
    def pressure(self) -> Expr:
        """The hydrostatic pressure as UFL."""
        spaces, mesh = self._spaces, self._spaces.mesh
        levels = spaces.cellwise(self._levels[spaces.domain.marks["piece"][spaces.cells]])
        height = ufl.SpatialCoordinate(mesh) - Parameter(mesh, self._origin)
        return levels + ufl.dot(Parameter(mesh, self.weight), height)

    @cached_property
    def integrals(self) -> Floats:
        """The integral of the hydrostatic pressure over each boundary facet."""
        boundary, levels = self._boundary, self._levels[self._facets.piece]
        heads = self._head(self._facets.corners) @ boundary.spaces.pair.facet_rule[0].T
        return boundary.areas * levels + boundary.integrals(heads)

    @property
    def forces(self) -> Floats:
        """The force of the hydrostatic pressure on each boundary facet."""
        return self.integrals[:, None] * self._facets.normal

    def added_to(self, dynamic: fem.Function) -> fem.Function:
        """The whole pressure: a dynamic one plus the hydrostatic one."""
        spaces, space = self._spaces, self._spaces.pressure
        nodes = with_first_weight(space.element.interpolation_points) @ cell_corners(spaces.mesh)
        whole, levels = space.function("pressure"), self._levels[spaces.domain.marks["piece"]]
        whole.x.array[space.dofmap.list] = levels[:, None] + self._head(nodes)
        whole.x.array[:] += dynamic.x.array
        whole.x.scatter_forward()
        return whole

    def _head(self, points: Floats) -> Floats:
        return (points - self._origin) @ self.weight

    def _mean_heads(self, facets: Mask) -> Floats:
        """For each of these facets, the mean head over all those that it is joined to.

        That is the true opening, with its curves, since a head may dwarf all other pressures.
        """
        boundary, nodes = self._boundary, self._boundary.nodes[facets]
        if not (self.weight.any() and facets.any()):
            return np.zeros(len(nodes))
        bulge = bulges(boundary, facets)
        areas = (boundary.weights + rim_areas(boundary))[facets]
        moments = np.vecdot(areas, self._head((boundary.points + bulge)[nodes]))
        openings = components(nodes, boundary.size)[nodes[:, 0]]
        sizes = np.bincount(openings, areas.sum(axis=1))
        return np.bincount(openings, moments)[openings] / sizes[openings]

    def _even_part(self) -> Floats:
        """The force's mean if it hardly varies, and otherwise zero."""
        values, pair = by_cell(self.force.function), self._spaces.pair
        shares = np.average(pair.cell_values, axis=0, weights=pair.cell_rule[1])
        mean = self._means(shares @ values, 0 * self._spaces.cells, 1)[0]
        variation = parallel.maximum(self._spaces.comm, np.linalg.norm(values - mean, axis=2))
        return mean if variation < EVEN_FORCE * np.linalg.norm(mean) else 0 * mean

    def _find_levels(self, excess: Floats, is_open: Mask, inflows: Floats) -> Floats:
        """Each piece's level: amid its openings' pressures, or with none for a mean of zero."""
        domain = self._spaces.domain
        shares = domain.body.weights(corners := domain.corners())
        shares += shares.sum(axis=1, keepdims=True)  # Those of the corners in the centre of mass.
        heads = np.average(self._head(corners), axis=1, weights=shares)[:, None]
        levels = -self._means(heads, domain.marks["piece"][: domain.owned], domain.pieces)[:, 0]
        pieces, parts = self._facets.piece[is_open], self._boundary.part[is_open]
        for piece in np.unique(pieces):
            own, inflow = pieces == piece, inflows[self._facets.piece == piece].sum()
            levels[piece] = self._level(excess[own], parts[own], inflow)
        return levels

    def _level(self, excess: Floats, parts: Indices, inflow: float) -> float:
        """One piece's level. If all openings have a resistance, it drives the inflow out."""
        resistances = np.array([part.resistance or 0.0 for part in self._boundary.parts])[parts]
        if not resistances.all():
            return (excess[resistances == 0].min() + excess[resistances == 0].max()) / 2
        conductances = 1 / (resistances * np.bincount(parts)[parts])
        return (inflow + conductances @ excess.mean(axis=1)) / conductances.sum()

    def _means(self, rows: Floats, sets: Indices, count: int) -> Floats:
        """The mean of the rows over each set of cells, weighted by volume."""
        volumes = self._spaces.domain.volumes()[:, None]
        own = sum_by(sets, np.c_[rows * volumes, volumes], count)
        sums = parallel.total(self._spaces.comm, own)
        return sums[:, :-1] / sums[:, -1:]

    def _exceeds_rounding(self, differences: Floats, sizes: Floats | float) -> bool:
        """Whether differences exceed the rounding of these sizes, which must not drive a flow."""
        return parallel.maximum(self._spaces.comm, differences) > _ROUNDING * largest(sizes)
