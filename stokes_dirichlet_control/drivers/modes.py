"""The leading modes of a flow."""

from dataclasses import replace

import numpy as np
from dolfinx import fem

from ..control.discrete.problem import discretize
from ..control.methods import METHODS, are_modes_iterative
from ..fem.function_spaces import Space
from ..fem.rightmost import Wanted
from ..flow.discretization.boundary import Boundary
from ..flow.discretization.discrete_flow import DiscreteFlow
from ..flow.discretization.spaces import by_cell, from_cells, from_nodes
from ..flow.discretization.state import State
from ..flow.solvers.modes import ROUGH, Disturbances
from ..mesh.selection import continuing
from ..problem.problem import WITH_COMPLIANCE, Problem
from ..results.mode import Mode
from ..results.solution import Flow
from ..support import validation
from ..support.arrays import Complexes
from ..support.environment import one_blas_thread
from ..support.errors import InputError

_ALONG = 1e-3  # The radial part of a normal that a drawing means to lie along the axis.


def modes(
    flow: Flow, count: int = 1, *, method: str = "auto", problem: Problem | None = None
) -> list[Mode]:
    """The disturbances of a flow that grow fastest, or decay most slowly, with its control held.

    They are those of the mesh, and have no error bar. To learn whether the flow is stable, ask for
    `quantity.Growth`, or read the `mode` of a run. All ranks must call this.

    Args:
        flow: A flow or a solution with a density.
        count: How many modes are wanted.
        method: "auto", "direct" or "iterative", as for `solve`.
        problem: For a flow that was loaded from a folder, the problem of its run.
    """
    if not isinstance(flow, Flow) or not isinstance(problem, Problem | None):
        raise InputError("modes needs a Flow or a Solution, and for a loaded one its Problem.")
    if flow.steps:
        raise InputError("Modes are those of a steady flow, and this one depends on time.")
    method = validation.keyword("method", method, METHODS[:3])
    iterative = are_modes_iterative(method, flow.setting.spaces.domain)
    return leading_modes(_state_of(flow, problem), validation.count("count", count), iterative)


def _state_of(flow: Flow, problem: Problem | None) -> State:
    """The state of a flow. That of a loaded one is rebuilt from its problem."""
    if flow.state:
        return flow.state
    if problem is None:
        raise InputError("A loaded flow does not know its conditions: give its problem too.")
    domain = continuing(flow.setting.spaces.domain, problem.domain)
    discrete = discretize(replace(problem, domain=domain, element=flow.setting.spaces.element))
    velocity = from_cells(discrete.spaces.velocity, by_cell(flow.velocity))
    return replace(State.at_rest(discrete), velocity=velocity)


def leading_modes(state: State, count: int, iterative: bool) -> list[Mode]:
    """The `count` modes of this flow that grow fastest."""
    if not state.discrete.statement.convection:
        raise InputError("Only a flow with inertia has modes. Give flow.density, with convection.")
    if any(part.compliance for part in state.discrete.statement.parts):
        raise InputError(WITH_COMPLIANCE)
    with one_blas_thread():
        return as_modes(state.discrete, Disturbances(state, iterative, Wanted(count, 0.0, ROUGH)))


def as_modes(discrete: DiscreteFlow, found: Disturbances) -> list[Mode]:
    """The modes that were found, as users get them."""
    examined, mirrors = _examined(discrete.boundary), _mirrors(discrete.boundary)
    return [
        Mode(
            float(eigenvalue.real),
            float(eigenvalue.imag / (2 * np.pi)),
            *mode_fields(discrete.spaces.velocity, fields.velocity),
            examined=examined,
            mirrors=mirrors,
        )
        for eigenvalue, fields in zip(found.eigenvalues, found.modes)
    ]


def mode_fields(space: Space, velocity: Complexes) -> tuple[fem.Function, fem.Function]:
    """A mode's `velocity` and `velocity_later`, from its complex values at the owned nodes."""
    own = np.r_[0, velocity.ravel()]
    scaled = velocity / max(space.mesh.comm.allgather(own[np.abs(own).argmax()]), key=abs)
    return from_nodes(space, scaled.real, "mode"), from_nodes(space, -scaled.imag, "mode_later")


def _examined(boundary: Boundary) -> str:
    if boundary.body.outwards:
        return "axisymmetric"
    if boundary.body.depth:
        return "depth-averaged"
    return "plane" if boundary.dim == 2 else "all"


def _mirrors(boundary: Boundary) -> tuple[str, ...]:
    """The parts with flat facets that are free of shear. With an axis, they must face along it."""
    is_flat = boundary.is_slip & np.isinf(boundary.slip_length) & ~boundary.is_curved
    if boundary.body.outwards:
        is_flat &= np.abs(boundary.facets.normal @ boundary.body.outwards) < _ALONG
    return tuple(boundary.parts[index].name for index in np.unique(boundary.part[is_flat]))
