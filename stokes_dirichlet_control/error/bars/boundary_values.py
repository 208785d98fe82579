"""What the objective gains if the boundary values are the true ones, and not their interpolants.

A change δ of short wavelength costs σ·δ + k|δ|²/2 at each point, for a stress σ and a stiffness k.
Data say what δ is. A control takes the δ that costs least within its bounds. Arrays have the axes
(facet, point of the facet rule, component).
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import ufl
from dolfinx import fem

from ...control.discrete.ripples import ripple_costs
from ...control.system import SolvedSystem
from ...flow.discretization.boundary import Boundary
from ...flow.discretization.constraints import slot_directions
from ...flow.discretization.normals import Frames, true_normals
from ...flow.discretization.scattered import Scattered
from ...flow.discretization.spaces import owned
from ...flow.discretization.tables import tables_of
from ...forms import objective_error
from ...forms.objective_error import ShortWaves
from ...problem.conditions import Kind
from ...problem.parts import Part
from ...support.arrays import Floats, Mask, largest, unit

# A free vector can drive a potential flow, which vorticity resists only as the mesh distorts it.
_POTENTIAL = 0.1
_SMOOTHER = 3 / 4  # A sealing has one bulge on each facet, and so a quarter of the stiffness.


@dataclass(frozen=True)
class _QuadraticModel:
    """A term of J as σ·δ + k|δ|²/2, for a change δ from the discrete boundary values `rest`."""

    rest: Floats
    stress: Floats
    stiffness: Floats

    def cost(self, values: Floats) -> Floats:
        change = values - self.rest
        return np.vecdot(self.stress + self.stiffness * change / 2, change)

    def on(self, facets: Mask) -> "_QuadraticModel":
        return _QuadraticModel(self.rest[facets], self.stress[facets], self.stiffness[facets])


def value_errors(
    system: SolvedSystem, optimum: SolvedSystem, waves: ShortWaves, weights: fem.Function
) -> Floats:
    """For each boundary facet: the error, and the size of a further one whose sign is not known.

    The `system` is the `optimum`, or that with a little of a quantity in its objective. Where a
    control meets a bound, the true and the discrete one both have a kink. If the quantity resists
    short waves, as a power does, either kink may cost it more. So its k|δ|²/2 is only a size there,
    and must not cancel the errors that do have a sign.
    """
    discrete = system.discrete
    boundary, penalty = discrete.boundary, discrete.statement.penalty
    sees_all = penalty.norm.fills_domain and penalty.reference.constant is None
    chosen = ~(boundary.is_wall | boundary.is_open) | sees_all
    chosen &= ~boundary.is_axis
    errors = np.zeros((len(chosen), 2))
    if not chosen.any():
        return errors
    own, at_optimum = (each.functional.stiffness(each.state) for each in (system, optimum))
    resisting = np.where(_in_contact(system)[:, None], at_optimum, own)
    flows, penalties = quadratic_models(system, waves, weights, chosen, resisting)
    of_kinks = _wave_stiffness(boundary, np.abs(own - resisting))
    normals = true_normals(boundary, boundary.kind >= Kind.SLIP)
    velocity = boundary.take(owned(system.fields.velocity))
    for index in np.unique(boundary.part[chosen]):
        part, in_part = boundary.parts[index], boundary.part == index
        flow, penalised = flows.on(in_part[chosen]), penalties.on(in_part[chosen])
        normal = unit(boundary.spaces.pair.at_facet_points(normals[in_part]))
        if developed := discrete.constraints.developed.get(index):
            true = developed.truth(velocity, _inertia(system))
        elif part.kind in (Kind.VELOCITY, Kind.AMPLITUDE):
            true = _given(boundary, part, in_part, system.amplitudes)
        elif part.is_control and not system.is_given:
            true = _best_control(boundary, part, in_part, normal, flow, penalised)
        else:
            true = flow.rest - _along(normal, flow.rest) if part.kind == Kind.SLIP else flow.rest
        # The sealing is what the flow needs beside the true values, as the facet is not the curve.
        is_sealed = part.is_curved and part.kind in (Kind.SLIP, Kind.TANGENTIAL)
        sealing = _along(normal, flow.rest) if is_sealed else np.zeros_like(flow.rest)
        costs, change = flow.cost(true + sealing), true + sealing - flow.rest
        if part.is_control:
            saved = _SMOOTHER * np.vecdot(penalised.stiffness * sealing, sealing) / 2
            # In time, the penalty of a developed pump is that of its steady shape.
            unsteady = flow.rest - penalised.rest if developed and system.state.acceleration else 0
            costs = costs + penalised.cost(true - unsteady) - saved
        if developed:
            costs -= _work_of_mean_pressure(boundary, in_part, flow.stress, change)
        if sees_all and not part.is_control:
            costs += penalised.cost(0 * true)
        kinks = np.vecdot(of_kinks[in_part] * change, change) / 2
        errors[in_part] = boundary.integrals(np.stack([costs, kinks], axis=2), in_part)
    if discrete.rippling.any():
        errors[:, 0] = _without_ripples(system, errors[:, 0])
    return errors


def _inertia(system: SolvedSystem) -> Floats | None:
    """density·∂u/∂t at the boundary nodes, at an instant of a flow in time."""
    discrete, acceleration = system.discrete, system.state.acceleration
    if acceleration is None:
        return None
    return discrete.statement.density * discrete.boundary.take(owned(acceleration))


def _work_of_mean_pressure(
    boundary: Boundary, facets: Mask, stress: Floats, change: Floats
) -> Floats:
    """The mean pressure's work, which sums to zero, since a change of shape keeps the rate.

    Behind a long duct or a resistance, it would dwarf each facet's error.
    """
    normals = boundary.facets.normal[facets, None]
    pressure, speed = np.vecdot(stress, normals), np.vecdot(change, normals)
    means = boundary.integrals(np.dstack([pressure, speed]), facets).sum(axis=0)
    means /= boundary.areas[facets].sum()
    return means[0] * (speed - means[1])


def _in_contact(system: SolvedSystem) -> Mask:
    """The facets that have a node at a bound."""
    unknowns, boundary = system.discrete.unknowns, system.discrete.boundary
    at_bound = unknowns.by_slot(system.at_bound & ~unknowns.is_amplitude, False)
    return at_bound[boundary.nodes].any(axis=(1, 2))


def _without_ripples(system: SolvedSystem, errors: Floats) -> Floats:
    """The errors less the ripples', which the true penalty ignores.

    Off its bounds, a control could only gain by ripples.
    """
    discrete, boundary = system.discrete, system.discrete.boundary
    costs = ripple_costs(boundary, discrete.rippling, boundary.take(owned(system.fields.deviation)))
    is_kept = _in_contact(system) | ~discrete.rippling
    return np.where(is_kept, errors, 0) - system.rho * costs


def quadratic_models(
    system: SolvedSystem, waves: ShortWaves, weights: fem.Function, chosen: Mask, resisting: Floats
) -> tuple[_QuadraticModel, _QuadraticModel]:
    """The quadratic models of the flow's terms in u, and of the penalty in y."""
    discrete, fields = system.discrete, system.fields
    boundary, pair = discrete.boundary, discrete.spaces.pair
    facets, points, normal = boundary.facets, pair.facet_rule[0], ufl.FacetNormal(discrete.mesh)
    response = partial(objective_error.boundary_response, system.lagrangian, waves, weights, normal)
    of_flow, of_penalty = np.split(facets.evaluate(response, points, chosen), 2, axis=2)
    of_flow += system.surface_sources[chosen]
    of_flow[boundary.is_control[chosen]] += system.cost_samples
    u, z = (
        pair.at_facet_points(boundary.take(owned(field))[boundary.nodes[chosen]])
        for field in (fields.velocity, fields.deviation)
    )
    penalty = discrete.statement.penalty
    symbol = _wave_numbers(boundary)[chosen] ** penalty.norm.order
    y = z + boundary.sample(penalty.reference, points, chosen)
    stiffness = _wave_stiffness(boundary, resisting)[chosen]
    return _QuadraticModel(u, of_flow, stiffness), _QuadraticModel(
        y, of_penalty, system.rho * symbol
    )


def _wave_numbers(boundary: Boundary) -> Floats:
    """The wave numbers of the shortest waves that the nodes of each facet can show."""
    return 2 * np.pi / boundary.facets.size[:, None, None]


def _wave_stiffness(boundary: Boundary, resisting: Floats) -> Floats:
    """The k of the shortest waves on each facet, from a functional's `stiffness`."""
    smooth, rough, stretching = resisting.clip(0).T[..., None, None]
    is_vector, wave = boundary.kind[:, None, None] == Kind.CONTROL, _wave_numbers(boundary)
    rough = np.where(is_vector, stretching.clip(_POTENTIAL * rough, rough), rough)
    return 2 * rough * wave + smooth / wave / 2


def _given(
    boundary: Boundary, part: Part, in_part: Mask, amplitudes: Mapping[str, float]
) -> Floats:
    points = boundary.spaces.pair.facet_rule[0]
    if "value" in part.data:
        return boundary.data("value", points, in_part)
    return amplitudes[part.name] * boundary.data("profile", points, in_part)


def _best_control(
    boundary: Boundary,
    part: Part,
    in_part: Mask,
    normal: Floats,
    flow: _QuadraticModel,
    penalty: _QuadraticModel,
) -> Floats:
    points, dim = boundary.spaces.pair.facet_rule[0], boundary.dim
    force = sum(model.stiffness * model.rest - model.stress for model in (flow, penalty))
    # With no stiffness at all, the control goes to its bounds.
    free = force / np.maximum(flow.stiffness + penalty.stiffness, 1e-100 * (largest(force) or 1))
    directions = slot_directions(part.kind, Frames.of(normal.reshape(-1, dim)))
    directions = directions.reshape(*normal.shape[:2], dim + 1, dim)
    lower, upper = (
        boundary.data(name, points, in_part, absent)[:, :, [*range(dim), 0]]
        for name, absent in (("lower", -np.inf), ("upper", np.inf))
    )
    by_slot = np.einsum("fpsc,fpc->fps", directions, free).clip(lower, upper)
    return np.einsum("fpsc,fps->fpc", directions, by_slot)


def _along(direction: Floats, vectors: Floats) -> Floats:
    return np.vecdot(vectors, direction)[..., None] * direction


class TableUncertainties:
    """How far each table of a boundary may be from the truth, at the points of the facet rule."""

    def __init__(self, boundary: Boundary) -> None:
        self._boundary, self._is_table = boundary, boundary.tabulated("value")
        points = boundary.spaces.pair.facet_rule[0]
        self._uncertainties = [
            (part[self._is_table], boundary.of_table(table, Scattered.uncertainty, points, part))
            for table, part in tables_of(boundary)
        ]

    def costs(self, system: SolvedSystem, waves: ShortWaves, weights: fem.Function) -> Floats:
        """What a change by the uncertainty costs the objective, to first and to second order.

        They keep their signs, so that those of a quantity are a difference of two.
        """
        if not self._is_table.any():
            return np.zeros(0)
        resisting = system.functional.stiffness(system.state)
        flow, _ = quadratic_models(system, waves, weights, self._is_table, resisting)
        changes = np.zeros_like(flow.stress)
        for facets, uncertainties in self._uncertainties:
            changes[facets] = uncertainties()
        return np.concatenate([flow.stress * changes, flow.stiffness * changes**2 / 2], axis=2)

    def floor(self, costs: Floats) -> dict[str, float]:
        """The most that these costs can add up to, by the key of each table."""
        boundary = self._boundary
        return {
            table.key: float(boundary.integrals(np.abs(costs[part[self._is_table]]), part).sum())
            for table, part in tables_of(boundary)
        }
