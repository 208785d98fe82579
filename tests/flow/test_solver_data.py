"""One factorised solver takes any data, and a mass needs no convection."""

from contextlib import ExitStack
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from helpers import COMM, square

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.control.discrete.problem import discretize
from stokes_dirichlet_control.fem.assembly import assemble
from stokes_dirichlet_control.fem.compiler import Parameter
from stokes_dirichlet_control.flow.discretization.vectors import FlowData, FlowVectors
from stokes_dirichlet_control.flow.protocol import flow_solver
from stokes_dirichlet_control.flow.solvers.equations import LinearEquations
from stokes_dirichlet_control.flow.solvers.stokes_solver import StokesSolver
from stokes_dirichlet_control.forms import stability

CHANNEL = {"left": sdc.Outflow(), "right": sdc.Outflow(), "walls": sdc.Wall(where="otherwise")}


@pytest.mark.mpi
@pytest.mark.parametrize("density", [0, 4])
def test_a_solver_gives_the_flow_of_other_data_than_its_problem_has(density):
    first = sdc.Problem(square(4), boundaries=CHANNEL | {"left": sdc.Velocity(inflow=1)})
    first = replace(first, density=density)
    other = replace(first, force=("y", 0), boundaries=CHANNEL | {"left": sdc.Velocity(inflow=2)})
    with ExitStack() as stack:
        solver = flow_solver(discretize(first), False, stack)
        found = solver.vectors.state(solver.solve(FlowData.of(discretize(other))).x)
    wanted = sdc.solve(other).velocity
    np.testing.assert_allclose(found.velocity.x.array, wanted.x.array, atol=1e-10)


@pytest.mark.mpi
@pytest.mark.parametrize("iterative", [False, True])
def test_implicit_steps_of_unsteady_stokes_flow(iterative):
    """Each of Euler's steps divides sin(πy) by 1 + Δt·νπ²/density."""
    viscosity, density, step = 0.3, 2.0, 0.25
    case = sdc.Problem(square(12), boundaries=CHANNEL, viscosity=viscosity, density=density)
    discrete = discretize(case)
    spaces, vectors = discrete.spaces, FlowVectors(discrete)
    physics = replace(discrete.physics, convection=None, rate=Parameter(spaces.mesh, 1 / step))
    assert physics.is_linear
    heights = spaces.velocity.tabulate_dof_coordinates()[: spaces.nodes, 1]
    start = velocity = np.outer(np.sin(np.pi * heights), [1, 0])
    with ExitStack() as stack:
        solver = StokesSolver(LinearEquations(vectors, physics, stack), iterative, stack)
        form = partial(stability.mass, physics, spaces.velocity, spaces.dx(0))
        mass = assemble(spaces.mesh, form, stack)
        for _ in range(3):
            data = FlowData(mass @ velocity / step, discrete.constraints.given)
            velocity = vectors.velocity(solver.solve(data).x)
    exact = start / (1 + step * viscosity * np.pi**2 / density) ** 3
    assert COMM.allreduce(np.abs(velocity - exact).max(initial=0), max) < 2e-4
