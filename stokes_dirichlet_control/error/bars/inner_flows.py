"""The errors of the flows that a functional solves for itself, as a growth rate does its mode."""

from dataclasses import replace
from functools import partial
from itertools import batched

import numpy as np
import ufl

from ...control.solved import SolvedSystem
from ...fem.compiler import Parameter, assemble_owned
from ...flow.discretization.spaces import from_nodes, owned
from ...flow.functionals.loads import InnerFlow
from ...forms import objective_error
from ...forms.adjoint import Lagrangian
from ...support.arrays import Floats
from .geometry import undriven_curve_errors
from .weights import Weights


def inner_errors(system: SolvedSystem, solver: Weights) -> tuple[Floats, Floats]:
    """Those inside each owned cell, and those of the curve at each boundary facet."""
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
    sides, _ = system.discrete.sides(solved=solved)
    return replace(
        system.lagrangian,
        physics=replace(flow.physics, sides=sides),
        objective=flow.objective,
        surface_sources=[[] for _ in sides],
        rho=Parameter(system.discrete.mesh, 0),
        fields=flow.fields,
    )
