"""The functional of each kind of quantity."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import ufl

from ...fem.compiler import Parameter
from ...forms import objectives, surface_integrals
from ...forms.surface_integrals import Density
from ...problem import quantities as kinds
from ...problem.checked_quantities import CheckedQuantity, in_order
from ...problem.formula import Formula, names_in
from ...support.arrays import Mask
from ..discretization.discrete_flow import DiscreteFlow
from . import own_densities
from .composite import Composite
from .functional import Functional
from .growth import Growth
from .integrals import Integral
from .points import point_value
from .surface import FluxIntegral, SurfaceIntegral

_MEAN = Formula("/", (Formula("integral"), Formula("size")))
_MEANS = {kinds.Pressure: _MEAN, kinds.Velocity: _MEAN, kinds.Shear: Formula("sqrt", (_MEAN,))}


def discretize_quantities(
    discrete: DiscreteFlow, quantities: Mapping[str, CheckedQuantity]
) -> dict[str, Functional]:
    """By name. Making them checks their points and their data on the mesh."""
    made: dict[str, Functional] = {}
    for name in in_order(quantities):
        made[name] = discretize_quantity(discrete, quantities[name], made)
    return {name: made[name] for name in quantities}


def discretize_quantity(
    discrete: DiscreteFlow, quantity: CheckedQuantity, others: Mapping[str, Functional]
) -> Functional:
    """The functional of one quantity. A formula takes its operands from the `others`."""
    key, given = quantity.key, quantity.given
    if formula := quantity.formula:
        return Composite(
            f"{key}.formula", formula, {name: others[name] for name in names_in(formula)}
        )
    if isinstance(given, kinds.Growth):  # There is only one, whatever its names.
        return next((f for f in others.values() if isinstance(f, Growth)), None) or Growth()
    if quantity.point is not None:
        return point_value(discrete, key, quantity.point, quantity.direction)
    integral = (_on_facets if quantity.boundary else _in_cells)(discrete, quantity)
    for kind, mean in _MEANS.items():
        if isinstance(given, kind):
            return Composite(key, mean, {"integral": integral, "size": _size(discrete, quantity)})
    return integral


def _size(discrete: DiscreteFlow, quantity: CheckedQuantity) -> Functional:
    """The area or the volume of a mean. It is a functional, as curves give it an error."""
    one = Parameter(discrete.mesh, 1)
    if quantity.boundary:
        return SurfaceIntegral(
            discrete, quantity.key, discrete.facets_of(quantity.boundary), lambda _: one
        )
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
            turning = surface_integrals.turning(direction, arm)
            return surface_integrals.force(turning, density if momentum else None)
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
            return integral(
                own_densities.in_cells(discrete.spaces, key, given, cells, hydrostatic), None
            )
    raise NotImplementedError(f"{key} has no integrand.")
