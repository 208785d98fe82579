"""The part of the pressure that drives no flow: its level, and the weight of the fluid.

It may be a billion times the rest, and a pressure that is constant in each cell cannot hold it.
So the equations are solved for the *dynamic* pressure, which is what remains, and for the force
without its weight. Results get both back.
"""

from functools import cached_property
from itertools import compress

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
from .data import bound_projection
from .sealing import bulges, rim_areas
from .spaces import by_cell, nodal

_ROUNDING = 1e-14


class Hydrostatics:
    """The pressure level + weight·(x − origin), with a level for each piece of the mesh.

    `force` is what remains of the force. The given `velocity` tells what resistances will add.
    """

    def __init__(self, boundary: Boundary, force: Field, velocity: Floats) -> None:
        self._spaces, self._facets = spaces, facets = boundary.spaces, boundary.facets
        self._boundary, self._field, self._velocity = boundary, force, velocity
        self._origin = facets.box.mean(axis=0)
        self._project = bound_projection(spaces, force, spaces.cells)
        self.force = self._project()
        # The dynamic pressure of plain outflows, whose whole one is hydrostatic with mean zero.
        # This is a constant in each cell, whose facets touch and so belong to one opening.
        self.at_outflows = spaces.cellwise_space(()).function()
        self._cell_levels = spaces.cellwise_space(()).function()
        self._gradient = Parameter(spaces.mesh, np.zeros(spaces.dim))
        self._openings_drive = Parameter(spaces.mesh, 0)
        self._split()

    def update(self) -> None:
        """Take the force at the clock's time. All that forms hold of it changes in place."""
        self.force.assign(self._project())
        self._split()

    def _split(self) -> None:
        spaces, boundary, facets, force = self._spaces, self._boundary, self._facets, self._field
        self.weight = self._even_part() if force.constant is None else force.constant
        rest = nodal(self.force.function) - self.weight
        nodal(self.force.function)[:] = rest if self._exceeds_rounding(rest, self.weight) else 0

        is_open, (points, _) = boundary.is_open, spaces.pair.facet_rule
        given = boundary.data("pressure", points, is_open)[..., 0]
        excess = given - self._head(points @ facets.corners[is_open])
        has_pressure = np.array(["pressure" in part.data for part in boundary.parts])
        is_outflow = is_open & ~has_pressure[boundary.part]
        excess[is_outflow[is_open]] = -self._mean_heads(is_outflow)[:, None]
        self._levels = self._find_levels(excess, is_open, -boundary.fluxes(self._velocity))
        excess -= self._levels[facets.piece[is_open], None]
        size = largest(given) + largest(self.weight) * largest(facets.box)
        drives = self._exceeds_rounding(excess, size)
        self.drop = 2 * largest(excess) if drives else 0.0  # Between the openings.
        drives |= any(
            part.data["pressure"].is_timed for part in compress(boundary.parts, has_pressure)
        )
        at_outflows = np.zeros(len(facets))
        at_outflows[is_outflow] = drives * excess[is_outflow[is_open], 0]
        self._publish(drives, at_outflows[facets.own])

    def _publish(self, drives: bool, at_outflows: Floats) -> None:
        """Set the inputs of forms, and the `integrals` of this pressure over each facet."""
        spaces, boundary, facets = self._spaces, self._boundary, self._facets
        values, levels = np.zeros(len(spaces.cells)), self._levels[spaces.domain.marks["piece"]]
        values[facets.own_facets[at_outflows != 0, 0]] = at_outflows[at_outflows != 0]
        nodal(self.at_outflows)[:] = nodal(spaces.cellwise(values))
        nodal(self._cell_levels)[:] = nodal(spaces.cellwise(levels[spaces.cells]))
        self._openings_drive.value[...], self._gradient.value[:] = drives, self.weight
        heads = self._head(facets.corners) @ spaces.pair.facet_rule[0].T
        self.integrals = boundary.areas * self._levels[facets.piece] + boundary.integrals(heads)

    def varies_along(self, facets: Mask) -> bool:
        """Whether the hydrostatic pressure varies along any of these boundary facets."""
        rises = np.ptp(self._head(self._facets.corners[facets]), axis=1)
        return bool(self._exceeds_rounding(rises, self.weight * largest(self._facets.box)))

    def dynamic(self, pressure: Expr) -> Expr:
        """A given pressure less the hydrostatic one, or zero if only rounding would remain."""
        return self._openings_drive * (pressure - self.pressure)

    @cached_property
    def pressure(self) -> Expr:
        """The hydrostatic pressure as UFL."""
        mesh = self._spaces.mesh
        height = ufl.SpatialCoordinate(mesh) - Parameter(mesh, self._origin)
        return self._cell_levels + ufl.dot(self._gradient, height)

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
        resistances = np.array([part.impedance() for part in self._boundary.parts])[parts]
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
