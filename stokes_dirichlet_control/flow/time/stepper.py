"""One implicit step of a flow, and one of its adjoint, by the solvers of a steady flow.

The equations are steady(x; data(t)) + B·Dx = 0, where B is the mass of all that remembers. A state
x has a rank's velocities, then its pressures over ν, and on the first rank a tail. That holds the
Windkessels' pressures, and then the speeds of each inflow's own cross-section. An adjoint has the
same layout.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...fem.assembly import assemble
from ...fem.correction import Solved
from ...fem.matrices import Matrix
from ...forms import stability
from ...support import parallel
from ...support.arrays import Floats, largest
from ...support.errors import InputError
from ..discretization.balance import net_outflows
from ..discretization.discrete_flow import DiscreteFlow
from ..discretization.given import GivenVelocity
from ..discretization.spaces import assign
from ..discretization.state import State
from ..discretization.vectors import FlowData, FlowVectors, load_assembler
from ..protocol import FlowSolver, flow_solver
from .outlets import Windkessels

_OF_RESIDUALS = 1e-2  # A linear solve goes by residuals, in which so much of an error may hide.
_BALANCED = 1e-6  # Of the greatest flow through a closed piece, as for the digits of a mesh file.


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
        constraints, spaces = discrete.constraints, discrete.spaces
        self._given = GivenVelocity(
            discrete.boundary, constraints.unknowns.sealing, constraints.developed
        )
        self._inlets = dict(constraints.developed) if self._density else {}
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
        self._load, self._throughput = _load_in_time(discrete), 0.0
        rest = State.at_rest(discrete)
        self._state = (
            replace(rest, acceleration=spaces.velocity.function()) if self._density else rest
        )
        self._solver_stack = stack.enter_context(ExitStack())
        self._solver: FlowSolver | None = None
        self.most_iterations = 0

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

    def masses(self) -> Floats:
        """The diagonal of B, without that of the inflows."""
        lumped = (
            self._viscosity * self.mass.diagonal() if self.mass else np.zeros(self.vectors.split)
        )
        inlets = np.zeros(self._tail_ends[-1] - self._tail_ends[0])
        return self.joined(lumped, 0.0, self.outlets.compliances, inlets)

    def step(
        self, t: float, rate: float, earlier: Floats, guess: Floats, reduction: float | None
    ) -> Floats | None:
        """The state at t for Dx = rate·x + earlier, or None if there is none near the guess.

        The guess's error falls by the `reduction`. With none, the flow is sought from afar.
        """
        self.discrete.set_time(t)
        solver, weighed, outlets = self._solver_for(rate), self.weighed(earlier), self.outlets
        stored, *momenta = self.tails(weighed)
        given, speeds = self._given_now(rate, momenta, self.tails(guess)[1:])
        load, values = self._load() - weighed[self.velocities] / self._viscosity, outlets.values()
        behind = (values / outlets.distal - stored) / outlets.admittances(rate)
        load -= (behind - values) @ outlets.weights / self._viscosity
        data, near = FlowData(self.vectors.velocity(load), given), self._scaled(guess)
        if reduction is None:
            solved: Solved | None = solver.solve(data, near if rate else None)
        else:
            is_linear = self.discrete.physics.is_linear
            with solver.reducing_by(_OF_RESIDUALS * reduction if is_linear else reduction):
                solved = solver.solve_near(data, near, exact=False)
        if solved is None:
            return None
        self.most_iterations = max(self.most_iterations, solver.most_iterations)
        velocity = solved.x[self.velocities]
        behind += outlets.fluxes(velocity) / outlets.admittances(rate)
        return self.joined(velocity, solver.vectors.pressure(solved.x), behind, *speeds)

    def adjoints(
        self,
        flow: Floats,
        rate: float,
        derivatives: Floats,
        lifts: Floats,
        later: Floats,
        guesses: Floats,
        precision: float,
    ) -> Floats:
        """The adjoints y at a state, for Dᵀy = rate·y + later. Arrays have a row for each.

        `derivatives` and `lifts` are those of this instant's shares of some functionals. The
        velocity of an adjoint is φ, less the lift.
        """
        adjoints = np.zeros_like(later)
        is_loaded = parallel.total(self.comm, derivatives.any(axis=1) | later.any(axis=1)) > 0
        if not len(rows := np.flatnonzero(is_loaded)):
            return adjoints
        solver, scaled = self._solver_for(rate), self._scaled(flow)
        pushes = [self.weighed(self.joined(rate * lifts[k], 0.0) - later[k]) for k in rows]
        loads = np.array([self._adjoint_load(rate, *own) for own in zip(derivatives[rows], pushes)])
        near = np.array([self._scaled(guesses[k]) for k in rows])
        near[:, self.velocities] *= self._viscosity
        solved = solver.adjoints(scaled, loads, near, precision)
        for row, adjoint, load, push in zip(rows, solved, loads, pushes):
            (stored, *momenta), free = self.tails(push), adjoint[self.velocities] / self._viscosity
            behind = (stored - self.outlets.fluxes(free)) / self.outlets.admittances(rate)
            by_values = solver.gradient(scaled, adjoint, load) if self._inlets else load
            inlets = self._inlet_adjoints(flow, rate, by_values, momenta)
            adjoints[row] = self.joined(
                free - lifts[row], solver.vectors.pressure(adjoint), behind, *inlets
            )
        return adjoints

    def _adjoint_load(self, rate: float, derivative: Floats, push: Floats) -> Floats:
        """The solver's load, from a derivative by the flow and the `push` of later instants."""
        assert self._solver is not None
        load = self._solver.vectors.load_of(derivative + push[: self.vectors.size])
        stored = self.tails(push)[0] / self.outlets.admittances(rate)
        load[self.velocities] += stored @ self.outlets.weights
        return load

    def _inlet_adjoints(
        self, flow: Floats, rate: float, by_values: Floats, momenta: Sequence[Floats]
    ) -> list[Floats]:
        """The sections' adjoints, from the derivative by the velocity at the boundary nodes."""
        law, inertia = self.discrete.statement.law, self._density * rate
        return [
            inlet.section.response(law, speeds, inertia).adjoint(
                inlet.load_of(by_values) + momentum
            )
            for inlet, speeds, momentum in zip(self._inlets.values(), self.tails(flow)[1:], momenta)
        ]

    def back_pressures(self, instant: Instant) -> Floats:
        """What its resistances and its Windkessel add to each part's pressure."""
        self.discrete.set_time(instant.time)
        behind = self.tails(instant.flow)[0] - self.outlets.values()
        return self.outlets.back_pressures(self.vectors.velocity(instant.flow), behind)

    def check_balance(self, length: float) -> None:
        """Refuse data whose fluxes fail to balance in a piece with no outflow, at some times."""
        boundary, developed = self.discrete.boundary, self.discrete.constraints.developed
        if not boundary.closed.any():
            return
        times = length * np.linspace(0, 1, 64) ** 1.1  # No rhythm is in step with them.
        velocities = []
        for t in times:
            self.discrete.set_time(t)
            velocities.append(self._given.now(lambda k, rate: rate * developed[k].shape(0.0)))
        self._throughput = max(np.abs(boundary.fluxes(given)).sum() for given in velocities)
        for t, given in zip(times, velocities):
            self._require_balance(given, t)

    def _require_balance(self, given: Floats, t: float) -> None:
        boundary = self.discrete.boundary
        net = boundary.closed * net_outflows(boundary, given)
        if largest(net) > _BALANCED * self._throughput:
            piece = np.abs(net).argmax()
            raise InputError(
                f"{boundary.keys(boundary.is_given & (boundary.facets.piece == piece))}: at "
                f"t = {t:.6g} the given fluxes do not balance, as {abs(net[piece]):.6g} more flows "
                f"{'out' if net[piece] > 0 else 'in'}, and {boundary.describe_piece(piece)} has no "
                'outflow. Make them equal, or give a part type = "outflow".'
            )

    def _given_now(
        self, rate: float, momenta: Sequence[Floats], guesses: Sequence[Floats]
    ) -> tuple[Floats, list[Floats]]:
        """The given velocity at the clock's time, and the speeds of the inflows' sections."""
        discrete, speeds = self.discrete, list[Floats]()

        def developed(index: int, flux: float) -> Floats:
            inlet = discrete.constraints.developed[index]
            if not self._inlets:
                return flux * inlet.shape(flux)
            unsteady = -momenta[len(speeds)], self._density * rate, guesses[len(speeds)]
            speeds.append(inlet.section.flow(discrete.statement.law, flux, *unsteady)[0])
            return inlet.at_nodes(speeds[-1])

        given = self._given.now(developed)
        if discrete.boundary.closed.any() and discrete.spaces.clock:
            self._require_balance(given, float(discrete.spaces.clock.time.value))
        return given, speeds

    def _solver_for(self, rate: float) -> FlowSolver:
        rate *= bool(self._density or self.outlets.indices)  # Otherwise one matrix serves all.
        if self._solver is None or self._solver.vectors.rate != rate:
            self._solver_stack.close()
            with parallel.muted():
                self._solver = flow_solver(
                    self.discrete, self.is_iterative, self._solver_stack, rate
                )
        return self._solver

    def _scaled(self, vector: Floats) -> Floats:
        """A state as a flow vector of the present solver."""
        assert self._solver is not None
        flow = vector[: self.vectors.size].copy()
        flow[self.vectors.split :] *= self._solver.vectors.pressure_scale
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
