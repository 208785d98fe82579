"""What the objective gains if curved parts are their curves, and not the facets of the mesh."""

from functools import partial

import numpy as np
import ufl

from ..assembly.compiler import Parameter
from ..discrete_problem.problem import DiscreteProblem
from ..discrete_problem.solved import SolvedSystem
from ..discretization.surfaces import Surface
from ..forms.notation import Expr
from ..forms.objective_error import CurvedPart, shape_derivatives
from ..problem.fields import Field
from ..problem.parts import Kind, Part
from ..support.arrays import Floats, Mask, unit


def curve_errors(system: SolvedSystem) -> Floats:
    """For each boundary facet."""
    discrete, pulls = system.discrete, system.functional.pulls
    boundary, (points, mean) = discrete.boundary, discrete.spaces.pair.facet_rule
    errors, facets = np.zeros(len(boundary.facets)), boundary.facets
    for index in np.unique(boundary.part[boundary.is_curved]):
        part, in_part = boundary.parts[index], boundary.part == index
        gaps, stretches = _gaps(discrete, part, in_part)
        data = _curved_part(discrete, part, in_part, system.amplitudes.get(part.name, 0.0))
        rates = partial(shape_derivatives, system.lagrangian, data, ufl.FacetNormal(facets.mesh))
        by_volume, flux, by_length = np.moveaxis(facets.evaluate(rates, points, in_part), 2, 0)
        density = gaps * (by_volume + pulls[in_part, None] * flux) + stretches * by_length
        errors[in_part] = facets.area[in_part] * (density @ mean)
    return errors


def _gaps(discrete: DiscreteProblem, part: Part, in_part: Mask) -> tuple[Floats, Floats]:
    """How far outside each point the curve lies, and by what share it is longer there."""
    facets, outline = discrete.boundary.facets, discrete.spaces.domain.outline
    surface = Surface(outline, part, facets, in_part)
    with np.errstate(all="ignore"):
        level, gradient = surface.level(facets, discrete.spaces.pair.facet_rule[0])
        gaps = -level / np.vecdot(gradient, facets.normal[in_part, None])
        cosines = np.abs(np.vecdot(unit(gradient), facets.normal[in_part, None]))
    is_sound = cosines > 0.1  # Or else the gradient vanishes, or is that of another branch.
    return np.where(is_sound, gaps, 0.0), np.where(is_sound, 1 - cosines, 0.0)


def _curved_part(
    discrete: DiscreteProblem, part: Part, in_part: Mask, amplitude: float
) -> CurvedPart:
    mesh, penalty = discrete.mesh, discrete.statement.penalty

    def varying(field: Field | None) -> Expr | None:
        return (
            discrete.boundary.expression(field, in_part)
            if field and field.constant is None
            else None
        )

    profile, cost = varying(part.data.get("profile")), part.data.get("linear_cost")
    return CurvedPart(
        held=Parameter(mesh, part.kind not in (Kind.SLIP, Kind.OUTFLOW)),
        controlled=Parameter(mesh, part.is_control),
        is_true=Parameter(mesh, part.kind != Kind.OUTFLOW),
        friction=Parameter(mesh, discrete.statement.viscosity / (part.slip_length or np.inf)),
        sealed=Parameter(mesh, part.kind == Kind.TANGENTIAL),
        value=varying(part.data.get("value")),
        profile=None if profile is None else Parameter(mesh, amplitude) * profile,
        reference=varying(penalty.reference)
        if part.is_control or penalty.norm.fills_domain
        else None,
        pressure=discrete.dynamic_pressure(part, in_part) if part.kind == Kind.OUTFLOW else None,
        linear_cost=cost and discrete.boundary.expression(cost, in_part),
    )
