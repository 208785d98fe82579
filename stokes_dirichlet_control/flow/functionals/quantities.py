"""The functional of each kind of quantity."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import ufl

from ...fem.compiler import Parameter
from ...forms import objectives, surface_integrals
from ...forms.surface_integrals import Density
from ...mesh.holding import hold
from ...mesh.simplex import barycentric, gradients, signed_volumes, with_first_weight
from ...problem import quantities as kinds
from ...problem.checked_quantities import CheckedQuantity, in_order
from ...problem.formula import Formula, names_in
from ...support import parallel
from ...support.arrays import Floats, Indices, Mask
from ...support.errors import InputError, place
from ..discretization.discrete_flow import DiscreteFlow
from ..discretization.sealing import bulges
from ..discretization.spaces import from_cells
from ..discretization.state import State
from . import own_densities
from .composite import Composite
from .functional import Functional
from .growth import Growth
from .integrals import Integral
from .surface import FluxIntegral, SurfaceIntegral

_MEAN = Formula("/", (Formula("integral"), Formula("size")))
_MEANS = {kinds.Pressure: _MEAN, kinds.Velocity: _MEAN, kinds.Shear: Formula("sqrt", (_MEAN,))}


def discretize_quantities(
    discrete: DiscreteFlow, quantities: Mapping[str, CheckedQuantity]
) -> dict[str, Functional]:
    """The functional of each quantity, by name. This checks their points and data on the mesh."""
    made: dict[str, Functional] = {"t": _Moment()} if discrete.statement.span else {}
    for name in in_order(quantities):
        made[name] = discretize_quantity(discrete, quantities[name], made)
    return {name: made[name] for name in quantities}


class _Moment(Functional):
    """The time or the period, which stands for a number that only `Histories` know."""

    degree = 0

    def value(self, state: State) -> float:
        raise NotImplementedError

    def ingredients(self) -> list[Functional]:
        return []


def discretize_quantity(
    discrete: DiscreteFlow, quantity: CheckedQuantity, others: Mapping[str, Functional]
) -> Functional:
    """The functional of one quantity. A formula takes its operands from the `others`."""
    key, given = quantity.key, quantity.given
    if formula := quantity.formula:
        operands = {name: others[name] for name in names_in(formula)}
        return Composite(f"{key}.formula", formula, operands)
    if isinstance(given, kinds.Growth):  # There is only one, whatever its names.
        return next((f for f in others.values() if isinstance(f, Growth)), None) or Growth()
    if isinstance(given, kinds.Period):
        return _Moment()
    if quantity.point is not None:
        return _point_value(discrete, key, quantity.point, quantity.direction)
    integral = (_on_facets if quantity.boundary else _in_cells)(discrete, quantity)
    for kind, mean in _MEANS.items():
        if isinstance(given, kind):
            return Composite(key, mean, {"integral": integral, "size": _size(discrete, quantity)})
    return integral


def _size(discrete: DiscreteFlow, quantity: CheckedQuantity) -> Functional:
    """The area or the volume of a mean. It is a functional, as curves give it an error."""
    one = Parameter(discrete.mesh, 1)
    if quantity.boundary:
        facets = discrete.facets_of(quantity.boundary)
        return SurfaceIntegral(discrete, quantity.key, facets, lambda _: one)
    return Integral(discrete, quantity.key, discrete.cells_of(quantity.region), lambda *_: one, 2)


def _on_facets(discrete: DiscreteFlow, quantity: CheckedQuantity) -> Functional:
    assert quantity.boundary
    facets = discrete.facets_of(quantity.boundary)
    if isinstance(quantity.given, kinds.Flux):
        return FluxIntegral(discrete, facets)
    return SurfaceIntegral(discrete, quantity.key, facets, _density(discrete, quantity, facets))


def _density(discrete: DiscreteFlow, quantity: CheckedQuantity, facets: Mask) -> Density:
    mesh, density = discrete.mesh, discrete.physics.convection
    direction = None if quantity.direction is None else Parameter(mesh, quantity.direction)
    match quantity.given:
        case kinds.Force(momentum=momentum):
            return surface_integrals.force(direction, density if momentum else None)
        case kinds.Torque(momentum=momentum):
            arm = ufl.SpatialCoordinate(mesh) - Parameter(mesh, np.asarray(quantity.about))
            rotation = surface_integrals.rotation(direction, arm)
            return surface_integrals.force(rotation, density if momentum else None)
        case kinds.Pressure():
            return surface_integrals.pressure
        case kinds.Velocity():
            return surface_integrals.velocity(direction)
        case kinds.Shear():
            return surface_integrals.squared_shear
        case kinds.Power():
            return surface_integrals.work
        case kinds.Integral(density=given):
            cells = discrete.boundary.facets.cells_of(facets)
            return own_densities.on_facets(discrete.spaces, quantity.key, given, cells)
    raise NotImplementedError(f"{quantity.key} has no density on the boundary.")


def _in_cells(discrete: DiscreteFlow, quantity: CheckedQuantity) -> Integral:
    key, cells = quantity.key, discrete.cells_of(quantity.region)
    integral, hydrostatic = partial(Integral, discrete, key, cells), discrete.hydrostatics.pressure
    match quantity.given:
        case kinds.Power():
            law, heat = discrete.statement.law, objectives.heat(discrete.physics)
            derivatives = 0 if law.varies or discrete.boundary.body.depth else 2
            return integral(heat, derivatives, convex=not law.has_shear_rate)
        case kinds.Shear():
            return integral(objectives.squared_floor_shear(discrete.physics), 0, convex=True)
        case kinds.Pressure():
            return integral(objectives.pressure_times(1, hydrostatic), 2)
        case kinds.Velocity():
            direction = Parameter(discrete.mesh, np.asarray(quantity.direction))
            return integral(objectives.velocity_times(direction), 2)
        case kinds.Integral(density=given):
            integrand = own_densities.in_cells(discrete.spaces, key, given, cells, hydrostatic)
            return integral(integrand, None)
    raise NotImplementedError(f"{key} has no integrand.")


def _point_value(
    discrete: DiscreteFlow, key: str, point: Floats, direction: Floats | None
) -> Integral:
    """The velocity along a direction at a point, or with none the pressure, as a cell integral."""
    spaces, cells = discrete.spaces, _cell_of(discrete, key, point)
    corners, pair = spaces.domain.corners()[cells], spaces.pair
    means = pair.cell_rule[1] / pair.cell_rule[1].sum()
    rules = spaces.domain.body.weights(with_first_weight(pair.cell_rule[0]) @ corners) * means
    rules *= np.abs(signed_volumes(corners))[:, None]
    # The function of the cell whose product with any other integrates to that one's value.
    kernel = np.zeros((len(spaces.cells), len(pair.cell.nodes), 1))
    for cell, at, rule in zip(cells, corners[:, None], rules):
        place_in_cell = barycentric(point[None, None], at[:, 0], gradients(at))[0, :, 1:]
        values = pair.velocity(None).tabulate(0, np.ascontiguousarray(place_in_cell))[0].T
        kernel[cell] = np.linalg.solve(pair.cell_values.T * rule @ pair.cell_values, values)
    vector = np.ones(spaces.dim) if direction is None else direction
    weight = from_cells(spaces.broken_velocity, kernel * vector)
    if direction is None:
        integrand = objectives.pressure_times(weight[0], discrete.hydrostatics.pressure)
    else:
        integrand = objectives.velocity_times(weight)
    functional = Integral(discrete, key, cells, integrand, derivatives=0)
    functional.is_at_point = True
    if direction is not None:  # The kernel misses what the velocity has beyond those functions.
        functional.oscillation = np.bincount(cells, 1 / rules.sum(axis=1), len(spaces.cells))
    return functional


def _cell_of(discrete: DiscreteFlow, key: str, point: Floats) -> Indices:
    """The cell of a point, on one rank. Between a facet and its curve, that behind the facet."""
    domain, boundary, facets = discrete.spaces.domain, discrete.boundary, discrete.boundary.facets
    cells = hold(domain, point[None]).cells
    if parallel.any_rank(domain.comm, len(cells)):
        return cells
    shares = facets.barycentric(point[None, None], np.arange(len(facets))).clip(0)
    nearest = (shares / shares.sum(axis=2, keepdims=True) @ facets.corners)[:, 0]
    bulge = bulges(boundary, boundary.everywhere)
    gaps = np.vecdot(bulge[boundary.nodes], facets.normal[:, None]).max(axis=1)
    beyond = np.linalg.norm(point - nearest, axis=1) - 2 * gaps  # Twice, as the gaps are estimates.
    if beyond.min() > 0:
        raise InputError(
            f"{key}.point: {place(point)} lies outside the mesh. {domain.describe_extent()}"
        )
    return facets.cells_of(np.arange(len(facets)) == beyond.argmin())
