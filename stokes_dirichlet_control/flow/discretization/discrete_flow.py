"""A flow problem on one mesh: spaces, boundary and sampled data, but no matrices."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Self

import numpy as np
import ufl

from ...fem.compiler import Parameter
from ...fem.matrices import Matrix
from ...fem.operators import Operator
from ...forms.notation import Expr
from ...forms.sides import Side, Site, SlipWall
from ...forms.state import Physics
from ...mesh.domain import Domain
from ...mesh.groups import Group, in_group
from ...problem.clock import Clock
from ...problem.conditions import Kind
from ...problem.fields import Field
from ...problem.parts import Part
from ...problem.problem import Statement
from ...problem.viscosity import ViscosityLaw
from ...support import parallel
from ...support.arrays import Floats, Indices, Mask, largest
from .boundary import Boundary
from .constraints import bounds_now, constrain, facet_bounds
from .hydrostatics import Hydrostatics
from .spaces import Spaces, by_cell, from_nodes, owned
from .tables import lay_tables
from .viscosity import discretize_law

_FLAT = 1e-6  # A smaller angle between facets is the rounding of a mesh file.


class DiscreteFlow:
    """The spaces, boundary, constraints and physics of a flow. Making one checks the data."""

    def __init__(self, domain: Domain, statement: Statement) -> None:
        span = statement.span
        clock = Clock(domain.mesh, span.length, span.is_periodic) if span else None
        self.statement, self.spaces = statement, Spaces(domain, statement.element, clock)
        self.mesh, self.comm = domain.mesh, domain.comm
        self.volume: float = self.comm.allreduce(domain.volumes().sum())
        self.boundary = Boundary(self.spaces, statement.parts, lay_tables)
        self.constraints = constrain(self.boundary, statement.law)
        self.unknowns = self.constraints.unknowns
        self.unknown_areas = self.unknowns.sums(self.boundary.control_areas)
        self.hydrostatics = Hydrostatics(self.boundary, statement.force, self.constraints.given)
        self.force = self.hydrostatics.force
        if clock and statement.force.is_timed:
            clock.followers.append(self.hydrostatics.update)
        if statement.law.has_shear_rate:
            scale = self._typical_viscosity(statement.law) or statement.viscosity
            fluid = {**statement.fluid, "viscosity": scale}
            self.statement = statement = replace(statement, fluid=fluid)
        numbers = {n: Parameter(self.mesh, k) if k else None for n, k in statement.fluid.items()}
        self._convection = numbers["density"] if statement.convection else None
        sides, _ = self.sides()
        self.physics = Physics(
            **numbers,
            convection=self._convection,
            force=self.force.function,
            sides=sides,
            geometry=self.spaces.geometry,
            law=discretize_law(domain, statement.law, numbers["viscosity"]),
        )
        # The measure that is exact for the equations, whose inertia has three velocities.
        self.dx = self.spaces.dx(0 if self.physics.is_linear else 1 - self.spaces.pair.degree)

    def set_time(self, t: float) -> None:
        """Take the data at this time from now on."""
        assert self.spaces.clock is not None
        self.spaces.clock.set(t)
        self.spaces.clock.update_followers()

    @property
    def time(self) -> float:
        """The time that the data are taken at."""
        assert self.spaces.clock is not None
        return float(self.spaces.clock.time.value)

    def with_bounds_at(self, t: float) -> Self:
        """A copy whose unknowns have the bounds of this time, which the clock is set to."""
        assert self.spaces.clock is not None
        self.spaces.clock.set(t)
        other, (lower, upper) = copy.copy(self), bounds_now(self.boundary, self.unknowns)
        other.unknowns = replace(self.unknowns, lower=lower, upper=upper)
        other.constraints = replace(self.constraints, facet_bounds=facet_bounds(self.boundary))
        return other

    def history(self, field: Field, times: Floats) -> Floats:
        """The values at these times of a number that may depend on time."""
        assert self.spaces.clock is not None
        values, first = [], np.arange(len(self.boundary.facets)) < 2
        for t in times:
            self.spaces.clock.set(t)
            values.append(self.boundary.number(field, first))
        return np.array(values)

    @cached_property
    def outer_dx(self) -> ufl.Measure:
        """The measure `dx`, restricted to the cells that touch the boundary."""
        spaces, boundary = self.spaces, self.boundary
        is_outer = from_nodes(spaces.component, boundary.spread(np.ones(boundary.size)))
        return self.dx(subdomain_data=[(0, spaces.cells[by_cell(is_outer).any(axis=(1, 2))])])(0)

    def facets_of(self, group: Group) -> Mask:
        """The boundary facets in a group."""
        return in_group(self.boundary.facets.label, group)

    def cells_of(self, region: Group | None) -> Indices:
        """This rank's own cells in a region, or all of them."""
        cells, labels = self.spaces.cells, self.spaces.domain.marks["region"]
        return cells[in_group(labels[cells], region)] if region else cells

    def ds(self, *selections: Mask) -> list[ufl.Measure]:
        """A measure for each selection of boundary facets, for use together in one form."""
        subdomains = [(i, self.boundary.facets.own_of(f).ravel()) for i, f in enumerate(selections)]
        ds = self.spaces.ds(subdomain_data=subdomains)
        return [ds(index) for index in range(len(selections))]

    def dynamic_pressure(self, part: Part, facets: Mask) -> Expr:
        """The given pressure of an opening less the hydrostatic one, on these of its facets."""
        if given := part.data.get("pressure"):
            return self.hydrostatics.dynamic(self.boundary.expression(given, facets))
        return self.hydrostatics.at_outflows

    def sides(self, *cuts: Mask, back_pressures: Sequence[Floats] = ()) -> tuple[list[Side], Mask]:
        """The slip walls and the openings, cut along these sets of facets; and which each is in.

        Plain outflows are one side, so that their number needs no new form. So are free slip walls.
        Those with a resistance may get the `back_pressures` by part of a flow and of its adjoint.
        """
        boundary = self.boundary
        has_terms = [bool(part.settings or part.data.keys() - {"curve"}) for part in boundary.parts]
        own = np.array(has_terms)[boundary.part] * (1 + boundary.part)
        traits = np.column_stack([boundary.is_open, own, *cuts])
        is_free = boundary.is_open | boundary.is_slip
        # The row of zeros is the free slip walls, which are a side even if there are none.
        distinct = np.unique(np.vstack([traits[is_free], 0 * traits[:1]]), axis=0)
        sets = [is_free & (traits == row).all(axis=1) for row in distinct]
        sides = [self._side(facets, ds, back_pressures) for facets, ds in zip(sets, self.ds(*sets))]
        return sides, distinct[:, 2:] > 0

    def _side(self, facets: Mask, ds: ufl.Measure, back_pressures: Sequence[Floats]) -> Side:
        if not facets.any():
            return SlipWall(ds)
        boundary, index = self.boundary, self.boundary.part[facets][0]
        part, number = boundary.parts[index], partial(Parameter, self.mesh)
        names = part.data.keys() - {"curve", "pressure"}
        data = {name: boundary.expression(part.data[name], facets) for name in sorted(names)}
        normals = boundary.facets.normal[facets, None, :, None]
        is_bent = largest(self.constraints.free[boundary.nodes[facets]] @ normals) > _FLAT
        pressure = self.dynamic_pressure(part, facets) if part.kind == Kind.OUTFLOW else 0
        site = Site(ds, part.settings, data, pressure, self._convection, is_bent, number)
        side = part.condition.side(site)
        if not (part.impedance() and len(back_pressures)):
            return side
        return replace(side, back_pressures=[number(own[index]) for own in back_pressures])

    def back_pressures(self, velocity: Floats) -> Floats:
        """What each part's resistances add to its pressure, for a steady velocity by owned node."""
        boundary = self.boundary
        fluxes = np.bincount(
            boundary.part, boundary.fluxes(boundary.take(velocity)), len(boundary.parts)
        )
        return fluxes * [part.impedance() for part in boundary.parts]

    def with_outlets(self, matrix: Matrix, unit: float, rate: float = 0.0) -> Operator:
        """A matrix of the equations over ν·unit, plus what the outlets' resistances add to it.

        An outlet's pressure rises with the flux through all its facets, a term of rank one.
        Each rank's rows of the matrix must start with those of its velocities.
        """
        boundary, scale = self.boundary, self.statement.viscosity * unit
        outlets = {k: p.impedance(rate) for k, p in enumerate(boundary.parts) if p.impedance()}
        columns = np.zeros((matrix.petsc.getLocalSize()[0], len(outlets)))
        for column, (index, resistance) in zip(columns.T, outlets.items()):
            weights = boundary.flux_weights(boundary.part == index)[boundary.own_nodes]
            column[boundary.own_entries] = weights * np.sqrt(resistance / scale)
        return Operator(matrix, columns, columns)

    def _typical_viscosity(self, law: ViscosityLaw) -> float | None:
        """The viscosity at the wall of a duct with these data. At rest it may be 1e9 times more.

        The stress is doubled, as a flow is found sooner from one too fast than from a frozen one.
        """
        boundary = self.boundary
        walls = boundary.areas[~boundary.is_open].sum() or boundary.areas.sum()
        width = self.volume / walls
        force = parallel.maximum(self.comm, owned(self.force.function))
        stress = 2 * width * (force + self.hydrostatics.drop / boundary.extent)
        return law.typical(boundary.facets.centre, largest(self.constraints.given) / width, stress)
