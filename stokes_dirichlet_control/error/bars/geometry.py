"""What the objective gains if curved parts are their curves, and not the facets of the mesh."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import ufl

from ...control.discrete.problem import DiscreteProblem
from ...control.system import SolvedSystem
from ...fem.compiler import Parameter
from ...flow.discretization.boundary import Boundary
from ...flow.discretization.normals import true_normals
from ...flow.discretization.sealing import rim_areas
from ...flow.discretization.spaces import owned
from ...flow.discretization.surfaces import curve_gaps, spline_uncertainties
from ...flow.functionals.loads import FacetLoad
from ...forms.adjoint import Lagrangian
from ...forms.notation import Expr
from ...forms.objective_error import CurvedPart, shape_derivatives
from ...forms.surface_integrals import OnSurface
from ...problem.conditions import Kind
from ...problem.fields import Field
from ...problem.parts import Part
from ...support.arrays import Floats, Mask


def curve_errors(system: SolvedSystem) -> Floats:
    """For each boundary facet: the error, its part that is a guess, and what a spline may add."""
    boundary = system.discrete.boundary
    if not boundary.is_curved.any():
        return np.zeros((len(boundary.facets), 3))
    gaps, tilts = curve_gaps(boundary)
    # A value at a point is an integral over its cell, but does not grow with that.
    loads = [load for load in system.loads.in_cells if not load.is_at_point]
    lagrangian = replace(system.lagrangian, objective=system.loads.integrand(loads))
    rates = _shape_rates(boundary, lagrangian, partial(_curved_part, system))
    by_volume = rates[..., 0] + np.vecdot(system.surface_sources, rates[..., 2:])
    by_area, spreading = rates[..., 1], _spreading(boundary)
    # The areas of the rims, as a density at the points of the facet rule.
    pair, shares = boundary.spaces.pair, rim_areas(boundary) / boundary.facets.area[:, None]
    rims = shares @ np.linalg.solve(pair.facet_mass, pair.facet_values.T)
    by_gap = by_volume + spreading * by_area
    densities, guesses = -tilts * by_area, np.zeros_like(gaps)
    if rims.any():
        adjoint = boundary.take(owned(system.fields.adjoint_velocity))[boundary.nodes]
        densities += rims * np.vecdot(
            system.state.stresses[..., :-1], pair.at_facet_points(adjoint)
        )
    is_free = (boundary.is_slip | boundary.is_open)[:, None]
    for load in system.loads.on_facets:
        moved, turned, passed, widened, density = _surface_rates(boundary, load, rims.any(axis=1))
        by_gap += moved + turned + is_free * passed + spreading * widened
        densities += rims * density
        if load.is_quadratic:
            guesses += np.abs(gaps) * (np.abs(turned) + np.abs(spreading * widened))
    of_splines = spline_uncertainties(boundary)[:, None] * by_gap
    return boundary.integrals(np.dstack([densities + gaps * by_gap, guesses, of_splines]))


def undriven_curve_errors(discrete: DiscreteProblem, flow: Lagrangian) -> Floats:
    """The error of the curve at each boundary facet, for a flow with no boundary data."""
    boundary = discrete.boundary
    if not boundary.is_curved.any():
        return np.zeros(len(boundary.facets))
    rates = _shape_rates(boundary, flow, lambda part, _: _bare_part(discrete, part))
    (gaps, tilts), by_volume, by_area = curve_gaps(boundary), rates[..., 0], rates[..., 1]
    return boundary.integrals(gaps * by_volume + (gaps * _spreading(boundary) - tilts) * by_area)


def _shape_rates(
    boundary: Boundary, lagrangian: Lagrangian, data: Callable[[Part, Mask], CurvedPart]
) -> Floats:
    points, normal = boundary.spaces.pair.facet_rule[0], ufl.FacetNormal(boundary.facets.mesh)
    rates = np.zeros((len(boundary.facets), len(points), 2 + boundary.dim))
    for index in np.unique(boundary.part[boundary.is_curved]):
        part, in_part = boundary.parts[index], boundary.part == index
        recipe = partial(shape_derivatives, lagrangian, data(part, in_part), normal)
        rates[in_part] = boundary.facets.evaluate(recipe, points, in_part)
    return rates


def _surface_rates(boundary: Boundary, load: FacetLoad, has_rim: Mask) -> Floats:
    """`OnSurface.shape_derivatives` where it matters, each entry as (facet, point)."""
    points, source = boundary.spaces.pair.facet_rule[0], load.source
    rates = np.zeros((len(boundary.facets), len(points), 5))
    if (facets := load.facets & (boundary.is_curved | has_rim)).any():
        normal = ufl.FacetNormal(boundary.facets.mesh)
        recipe = partial(OnSurface.shape_derivatives, source.surface, source.weight, normal)
        rates[facets] = source.factor.value * boundary.facets.evaluate(recipe, points, facets)
    return np.moveaxis(rates, 2, 0)


def turning_angles(boundary: Boundary) -> Floats:
    """The angle by which its curve turns along each facet, in the mean over the directions."""
    return np.abs(_curvatures(boundary)) * boundary.facets.size / (boundary.dim - 1)


def _spreading(boundary: Boundary) -> Floats:
    """What a unit of area gains as it moves outwards, at the points of the facet rule."""
    facets, points, body = boundary.facets, boundary.spaces.pair.facet_rule[0], boundary.body
    if body.outwards is None:
        return _curvatures(boundary)[:, None]
    radii = np.where(boundary.is_curved[:, None], points @ facets.corners @ body.outwards, np.inf)
    return _curvatures(boundary)[:, None] + (facets.normal @ body.outwards)[:, None] / radii


def _curvatures(boundary: Boundary) -> Floats:
    """The divergence of the true normal along each facet."""
    normals = true_normals(boundary, boundary.everywhere)[:, : boundary.dim]
    return np.vecdot(normals, boundary.facets.gradients).sum(axis=1)


def _bare_part(discrete: DiscreteProblem, part: Part) -> CurvedPart:
    mesh = discrete.mesh
    return CurvedPart(
        held=Parameter(mesh, part.kind not in (Kind.SLIP, Kind.OUTFLOW)),
        controlled=Parameter(mesh, part.is_control),
        is_true=Parameter(mesh, part.kind != Kind.OUTFLOW),
        slip_coefficient=Parameter(mesh, 1 / (part.slip_length or np.inf)),
        sealed=Parameter(mesh, part.kind == Kind.TANGENTIAL),
    )


def _curved_part(system: SolvedSystem, part: Part, in_part: Mask) -> CurvedPart:
    discrete, amplitude = system.discrete, system.amplitudes.get(part.name, 0.0)
    mesh, boundary, penalty = discrete.mesh, discrete.boundary, discrete.statement.penalty

    def varying(field: Field | None) -> Expr | None:
        return boundary.expression(field, in_part) if field and field.constant is None else None

    velocity = boundary.take(owned(system.fields.velocity))[boundary.nodes[in_part]]
    is_wall = system.is_given and not velocity.any()  # A control at rest needs no sealing.
    profile, cost = varying(part.data.get("profile")), part.data.get("linear_cost")
    is_penalised = part.is_control or penalty.norm.fills_domain
    return replace(
        _bare_part(discrete, part),
        sealed=Parameter(mesh, part.kind == Kind.TANGENTIAL and not is_wall),
        value=varying(part.data.get("value")),
        profile=None if profile is None else Parameter(mesh, amplitude) * profile,
        reference=varying(penalty.reference) if is_penalised else None,
        pressure=discrete.dynamic_pressure(part, in_part) if part.kind == Kind.OUTFLOW else None,
        linear_cost=Parameter(mesh, system.share) * boundary.expression(cost, in_part)
        if cost
        else None,
    )
