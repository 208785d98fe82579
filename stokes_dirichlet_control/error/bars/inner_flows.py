"""The errors of the flows that a functional solves for itself, as a growth rate does its mode."""

from dataclasses import replace
from functools import partial

import numpy as np
import ufl

from ...control.solved import SolvedSystem
from ...fem.compiler import Parameter, assemble_owned
from ...flow.discretization.spaces import from_nodes, owned
from ...flow.functionals.functional import Functional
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
    for factor, functional in system.functional.terms:
        if not (factor and (flows := _lagrangians(system, functional))):
            continue
        for flow, values in zip(
            flows, solver.solve_together(np.array([*map(solver.of_forms, flows)]))
        ):
            form = partial(
                objective_error.in_cells,
                flow,
                solver.waves,
                from_nodes(solver.space, values),
                test,
                dx,
            )
            inside += factor * assemble_owned(discrete.mesh, form)[:, 0]
            curves += factor * undriven_curve_errors(discrete, flow)
    return inside, curves


def _lagrangians(system: SolvedSystem, functional: Functional) -> list[Lagrangian]:
    discrete, found = system.discrete, []
    for physics, objective, fields in functional.inner_flows:
        sides, _ = discrete.sides(solved=(owned(fields.velocity), owned(fields.adjoint_velocity)))
        found.append(
            replace(
                system.lagrangian,
                physics=replace(physics, sides=sides),
                objective=objective,
                pulls=[[] for _ in sides],
                rho=Parameter(discrete.mesh, 0),
                fields=fields,
            )
        )
    return found
