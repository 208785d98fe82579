"""What each cell contributes to the error of the objective, by dual-weighted residuals."""

from dataclasses import replace
from functools import partial
from itertools import batched
from typing import NamedTuple

import numpy as np
import ufl
from dolfinx import fem

from ...control.system import SolvedSystem
from ...fem.compiler import Parameter, assemble_owned
from ...flow.discretization.spaces import from_nodes, nodal, owned
from ...flow.functionals.loads import InnerFlow
from ...forms import objective_error
from ...forms.adjoint import Lagrangian
from ...support import parallel
from ...support.arrays import Floats
from .boundary_values import value_errors
from .bubbles import WeightSolver
from .geometry import curve_errors, undriven_curve_errors


class Contributions(NamedTuple):
    """The errors by owned cell. The first three have a sign, and the others only tell a size."""

    inside: Floats
    values: Floats
    curves: Floats
    of_data: Floats
    of_curves: Floats
    of_splines: Floats
    of_tractions: Floats
    of_kinks: Floats

    @property
    def sizes_inside(self) -> Floats:
        return np.abs(self.inside) + np.abs(self.of_data)

    @property
    def guesses(self) -> Floats:
        # A rim's share of the traction may be wrong either way, hence twice.
        return np.abs(self.of_curves) + 2 * np.abs(self.of_tractions)


def contributions(
    system: SolvedSystem, optimum: SolvedSystem, solver: WeightSolver, weights: fem.Function
) -> Contributions:
    """The residuals of the `optimum`, or of a perturbed `system`, times their weights."""
    spaces, facets = system.discrete.spaces, system.discrete.boundary.facets
    test = ufl.TestFunction(spaces.cellwise_space(()))
    form = partial(
        objective_error.in_cells, system.lagrangian, solver.waves, weights, test, spaces.dx(0)
    )
    inside = assemble_owned(spaces.mesh, form)[:, 0]
    bubbles, of_state = weights.function_space.scalars, nodal(weights)[:, : spaces.dim]
    for load in system.loads.at_points:
        inside += load.factor * load.points.point_curvature(bubbles, of_state)
    values, of_kinks = value_errors(system, optimum, solver.waves, weights).T
    values = values + load_errors(system)
    of_tractions = 0 * values + sum(load.errors for load in system.loads.on_facets)
    by_facet = np.c_[values, curve_errors(system), of_tractions, of_kinks]
    values, curves, *guesses = facets.to_cells(by_facet).T
    more_inside, more_curves = inner_errors(system, solver)
    signed = inside + more_inside, values, curves + facets.to_cells(more_curves)
    return Contributions(*signed, 0 * inside + cell_uncertainties(system, weights), *guesses)


def inner_errors(system: SolvedSystem, solver: WeightSolver) -> tuple[Floats, Floats]:
    """The errors of the flows that a functional solves for itself, as a growth rate does its mode.

    They are those inside each owned cell, and those of the curve at each boundary facet.
    """
    discrete = system.discrete
    inside, curves = np.zeros(len(discrete.spaces.cells)), np.zeros(len(discrete.boundary.facets))
    test, dx = ufl.TestFunction(discrete.spaces.cellwise_space(())), discrete.spaces.dx(0)
    # The two halves of a complex flow follow each other, and must get their weights together.
    for pair in batched((flow for flow in system.loads.inner_flows if flow.factor), 2):
        flows = [_lagrangian(system, half) for half in pair]
        weights = solver.solve_together(np.array([solver.of_forms(flow) for flow in flows]))
        for half, flow, values in zip(pair, flows, weights):
            bubbles = from_nodes(solver.space, values)
            form = partial(objective_error.in_cells, flow, solver.waves, bubbles, test, dx)
            inside += half.factor * assemble_owned(discrete.mesh, form)[:, 0]
            curves += half.factor * undriven_curve_errors(discrete, flow)
    return inside, curves


def _lagrangian(system: SolvedSystem, flow: InnerFlow) -> Lagrangian:
    solved = owned(flow.fields.velocity), owned(flow.fields.adjoint_velocity)
    sides, _ = system.discrete.sides(back_pressures=[*map(system.discrete.back_pressures, solved)])
    return replace(
        system.lagrangian,
        physics=replace(flow.physics, sides=sides),
        objective=flow.objective,
        surface_sources=[[] for _ in sides],
        rho=Parameter(system.discrete.mesh, 0),
        fields=flow.fields,
    )


def cell_uncertainties(system: SolvedSystem, weights: fem.Function) -> Floats | float:
    """The size of what quadrature misses of data that jump or kink, in each owned cell."""
    spaces, force, loads = system.discrete.spaces, system.discrete.force, system.loads
    uncertainties = sum(abs(load.factor) * load.quadrature_errors for load in loads.in_cells)
    if parallel.any_rank(spaces.comm, force.oscillation.any() or loads.oscillation.any()):
        of_data = spaces.cellwise(np.column_stack([force.uncertainty, loads.uncertainty]))
        data = system.lagrangian, weights, of_data, ufl.TestFunction(spaces.cellwise_space(()))
        form = partial(objective_error.data_uncertainty, *data, spaces.dx(0))
        uncertainties += assemble_owned(spaces.mesh, form)[:, 0]
    return uncertainties


def load_errors(system: SolvedSystem) -> Floats:
    """What a finer rule adds to ∫g·y − ∫Pφ·n on each facet, for linear costs g and pressures P."""
    boundary, fields = system.discrete.boundary, system.fields
    pair, facets = boundary.spaces.pair, boundary.facets
    (points, mean), children = pair.facet_rule, facets.shape.nodes[facets.shape.children]
    both = np.concatenate([points, *(points @ children)])
    difference = np.r_[-mean, np.tile(mean / len(children), len(children))]
    errors = np.zeros(len(facets))
    for name, field, direction in (
        ("linear_cost", fields.velocity, np.full_like(facets.normal, system.share)),
        ("pressure", fields.adjoint_velocity, -facets.normal),
    ):
        varies = [name in p.data and p.data[name].constant is None for p in boundary.parts]
        if (varying := np.array(varies)[boundary.part]).any():
            values = pair.facet_basis(both) @ boundary.take(owned(field))[boundary.nodes[varying]]
            density = np.vecdot(
                boundary.data(name, both, varying) * direction[varying, None], values
            )
            errors[varying] = density * (boundary.corner_areas[varying] @ both.T) @ difference
    return errors
