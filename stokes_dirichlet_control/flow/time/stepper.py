"""One implicit step of a flow, and one of its adjoint, by the solvers of a steady flow.

The equations are steady(x; data(t)) + B·Dx = 0, where B is the mass of all that remembers. A state
x has a rank's velocities, then its pressures over ν, and on the first rank a tail. That holds the
Windkessels' pressures, and then the speeds of each inflow's own cross-section. An adjoint has the
same layout.
"""

import copy
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from ...fem.assembly import assemble
from ...fem.correction import Solved
from ...fem.matrices import Matrix
from ...forms import stability
from ...support import parallel
from ...support.arrays import Floats
from ..discretization.discrete_flow import DiscreteFlow
from ..discretization.spaces import assign
from ..discretization.state import State
from ..discretization.vectors import FlowData, FlowVectors, load_assembler
from ..protocol import FlowSolver
from .drive import ControlHistory, Drive, uneven_times
from .outlets import Windkessels
from .step_solvers import StepSolvers

_OF_RESIDUALS = 1e-2  # A linear solve goes by residuals, in which so much of an error may hide.


class Instant(NamedTuple):
    """A state x at some time, and its `change` Dx."""

    time: float
    flow: Floats
    change: Floats


class Stepper:
    """The steps of a flow on one mesh. Its PETSc objects live as long as `stack`."""

    def __init__(self, discrete: DiscreteFlow, iterative: bool, stack: ExitStack) -> None:
        self.discrete, self.comm, self.is_iterative = discrete, discrete.comm, iterative
        self._viscosity, self._density = discrete.statement.viscosity, discrete.statement.density
        self.vectors, self.outlets = FlowVectors(discrete), Windkessels(discrete)
        self.drive, spaces, span = Drive(discrete), discrete.spaces, discrete.statement.span
        assert span is not None
        self._inlets = self.drive.inlets
        self.control: ControlHistory = lambda _: np.zeros(len(discrete.unknowns))
        counts = [
            len(self.outlets.indices),
            *(k.section.mass.shape[0] for k in self._inlets.values()),
        ]
        self._tail_ends = np.cumsum(counts)
        self.size = self.vectors.size + (self._tail_ends[-1] if self.comm.rank == 0 else 0)
        self.velocities = slice(self.vectors.split)
        self.mass: Matrix | None = None  # Over ν.
        if self._density:
            form = partial(stability.mass, discrete.physics, spaces.velocity, spaces.dx(0))
            self.mass = assemble(spaces.mesh, form, stack)
        self._load = _load_in_time(discrete)
        self._throughput: float | None = None
        rest = State.at_rest(discrete)
        self._state = (
            replace(rest, acceleration=spaces.velocity.function()) if self._density else rest
        )
        # Only an optimiser comes back to the same steps often.
        megabytes, size = (
            span.memory * discrete.statement.controlled,
            self.comm.allreduce(self.size),
        )
        self.solvers = StepSolvers(discrete, size, iterative, megabytes / 2, stack)

    def under(self, control: ControlHistory) -> Self:
        """A copy with another control. It shares the solvers."""
        other = copy.copy(self)
        other.control = control
        return other

    def joined(self, velocity: Floats, pressure: Floats | float, *tails: Floats) -> Floats:
        """The state with these parts."""
        vector = np.zeros(self.size)
        vector[self.velocities], vector[self.vectors.split : self.vectors.size] = (
            velocity.ravel(),
            pressure,
        )
        if self.comm.rank == 0 and tails:
            vector[self.vectors.size :] = np.concatenate(tails)
        return vector

    def tails(self, vector: Floats) -> list[Floats]:
        """On all ranks: a state's entries for the Windkessels, and those for each inflow."""
        tail = vector[self.vectors.size :]
        return np.split(self.comm.bcast(tail) if self.comm.size > 1 else tail, self._tail_ends[:-1])

    def starting(self, velocity: Floats, pressures: Mapping[str, float]) -> Floats:
        """The state of a velocity at t = 0. A Windkessel with none of the `pressures` is steady."""
        self.discrete.set_time(0.0)
        steady = self.outlets.steady(velocity)
        behind = np.array([pressures.get(*pair) for pair in zip(self.outlets.names, steady)])
        values = self.discrete.boundary.take(velocity)
        return self.joined(
            velocity, 0.0, behind, *(k.speeds_of(values) for k in self._inlets.values())
        )

    def state(self, instant: Instant) -> State:
        """An instant as functions, with the data of its time. It lasts until the next call."""
        self.discrete.set_time(instant.time)
        assign(self._state.velocity, instant.flow[self.velocities])
        assign(self._state.pressure, self._viscosity * self.pressure(instant.flow))
        if self._state.acceleration:
            assign(self._state.acceleration, instant.change[self.velocities])
        return replace(self._state)

    def pressure(self, vector: Floats) -> Floats:
        """A view of a state's pressures."""
        return vector[self.vectors.split : self.vectors.size]

    def weighed(self, vector: Floats) -> Floats:
        """The product B·x."""
        pressures, *speeds = self.tails(vector)
        velocity = vector[self.velocities]
        momentum = self._viscosity * (self.mass @ velocity) if self.mass else 0 * velocity
        inlets = [
            self._density * (k.section.mass @ w) for k, w in zip(self._inlets.values(), speeds)
        ]
        return self.joined(momentum, 0.0, self.outlets.compliances * pressures, *inlets)

    def masses(self, of_inflows: float = 0.0) -> Floats:
        """The diagonal of B, with that of the inflows' cross-sections times this factor."""
        lumped = (
            self._viscosity * self.mass.diagonal() if self.mass else np.zeros(self.vectors.split)
        )
        inlets = (
            of_inflows * self._density * k.section.mass.diagonal() for k in self._inlets.values()
        )
        return self.joined(lumped, 0.0, self.outlets.compliances, *inlets)

    def step(
        self, t: float, rate: float, earlier: Floats, guess: Floats, reduction: float | None
    ) -> Floats | None:
        """The state at t for Dx = rate·x + earlier, or None if there is none near the guess.

        The guess's error falls by the `reduction`. With none, the flow is sought from afar.
        """
        self.discrete.set_time(t)
        solver, weighed, outlets = self._solver_for(rate), self.weighed(earlier), self.outlets
        stored, *momenta = self.tails(weighed)
        given, speeds = self.drive.now(self.control(t), rate, momenta, self.tails(guess)[1:])
        if self._throughput is not None:
            self.drive.require_balance(given, t, self._throughput)
        load, values = self._load() - weighed[self.velocities] / self._viscosity, outlets.values()
        behind = (values / outlets.distal - stored) / outlets.admittances(rate)
        load -= (behind - values) @ outlets.weights / self._viscosity
        data, near = FlowData(self.vectors.velocity(load), given), _scaled(solver, guess)
        if reduction is None:
            solved: Solved | None = solver.solve(data, near if rate else None)
        else:
            is_linear = self.discrete.physics.is_linear
            with solver.reducing_by(_OF_RESIDUALS * reduction if is_linear else reduction):
                solved = solver.solve_near(data, near, exact=False)
        if solved is None:
            return None
        velocity = solved.x[self.velocities]
        behind += outlets.fluxes(velocity) / outlets.admittances(rate)
        return self.joined(velocity, solver.vectors.pressure(solved.x), behind, *speeds)

    def adjoints(
        self,
        instant: Instant,
        rate: float,
        derivatives: Floats,
        lifts: Floats,
        later: Floats,
        guesses: Floats,
        precision: float,
    ) -> tuple[Floats, Floats]:
        """The adjoints y for Dᵀy = rate·y + later, and the derivatives by the control's unknowns.

        Arrays have a row for each adjoint. `derivatives` and `lifts` are those of this instant's
        shares of some functionals. The velocity of an adjoint is φ, less the lift.
        """
        adjoints, x = np.zeros_like(later), self.control(instant.time)
        gradients = np.zeros((len(later), len(x)))
        is_loaded = parallel.total(self.comm, derivatives.any(axis=1) | later.any(axis=1)) > 0
        if not len(rows := np.flatnonzero(is_loaded)):
            return adjoints, gradients
        solver = self._solver_for(rate)
        flow, speeds = _scaled(solver, instant.flow), self.tails(instant.flow)[1:]
        pushes = [self.weighed(self.joined(rate * lifts[k], 0.0) - later[k]) for k in rows]
        loads = np.array([self._adjoint_load(rate, *own) for own in zip(derivatives[rows], pushes)])
        near = np.array([_scaled(solver, guesses[k]) for k in rows])
        near[:, self.velocities] *= self._viscosity
        solved = solver.adjoints(flow, loads, near, precision)
        for row, adjoint, load, push in zip(rows, solved, loads, pushes):
            (stored, *momenta), free = self.tails(push), adjoint[self.velocities] / self._viscosity
            behind = (stored - self.outlets.fluxes(free)) / self.outlets.admittances(rate)
            inlets = list[Floats]()
            if self._inlets or len(x):
                by_values = solver.gradient(flow, adjoint, load)
                inlets, gradients[row] = self.drive.adjoints(by_values, x, rate, speeds, momenta)
            adjoints[row] = self.joined(
                free - lifts[row], solver.vectors.pressure(adjoint), behind, *inlets
            )
        return adjoints, gradients

    def as_large_as(self, pressure: float, rate: float) -> Floats:
        """An adjoint whose other entries are, to the solver, as large as this pressure."""
        scaled = self._solver_for(rate).vectors.pressure_scale * pressure / self._viscosity
        speed = parallel.maximum(self.comm, scaled)
        speeds = speed * np.where(self.outlets.weights.sum(axis=0) < 0, -1.0, 1.0)
        behind = self.outlets.fluxes(speeds) / self.outlets.admittances(rate)
        return self.joined(speeds, 0.0, behind, np.zeros(np.ptp(self._tail_ends)))

    def _adjoint_load(self, rate: float, derivative: Floats, push: Floats) -> Floats:
        """The solver's load, from a derivative by the flow and the `push` of later instants."""
        load = self._solver_for(rate).vectors.load_of(derivative + push[: self.vectors.size])
        stored = self.tails(push)[0] / self.outlets.admittances(rate)
        load[self.velocities] += stored @ self.outlets.weights
        return load

    def back_pressures(self, instant: Instant) -> Floats:
        """What its resistances and its Windkessel add to each part's pressure."""
        self.discrete.set_time(instant.time)
        behind = self.tails(instant.flow)[0] - self.outlets.values()
        return self.outlets.back_pressures(self.vectors.velocity(instant.flow), behind)

    def check_balance(self, length: float) -> None:
        """Refuse fluxes that fail to balance in a piece with no outflow, now and in each step."""
        if self.discrete.boundary.closed.any():
            self._throughput = self.drive.check_balance(uneven_times(length), self.control)

    def _solver_for(self, rate: float) -> FlowSolver:
        # With no memory, one matrix serves all steps.
        return self.solvers(rate if self._density or self.outlets.indices else 0.0)


def _scaled(solver: FlowSolver, vector: Floats) -> Floats:
    """A state as a flow vector of a solver."""
    flow = vector[: solver.vectors.size].copy()
    flow[solver.vectors.split :] *= solver.vectors.pressure_scale
    return flow


def _load_in_time(discrete: DiscreteFlow) -> Callable[[], Floats]:
    """What gives the load at the clock's time. Only what changes is assembled again."""
    physics, statement = discrete.physics, discrete.statement
    whole = load_assembler(discrete, physics)
    if statement.force.is_timed:
        return lambda: whole().ravel()
    if not any(
        part.data["pressure"].is_timed for part in statement.parts if "pressure" in part.data
    ):
        return whole().ravel().view
    of_sides = load_assembler(discrete, replace(physics, force=0 * physics.force))
    rest = whole() - of_sides()
    return lambda: (rest + of_sides()).ravel()
