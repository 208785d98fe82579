"""The solver for flows with inertia or a varying viscosity. State and adjoint share a Jacobian."""

import itertools
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial

import numpy as np

from ...fem.correction import Contraction, DivergedError, Lag, Solved, System, newton
from ...support import parallel
from ...support.arrays import Floats
from ...support.errors import InputError, NoSteadyFlowError, SolveError
from ..discretization.vectors import FlowData
from ..reynolds import likely_cause, reynolds_number
from .jacobians import FactoredJacobian, Nonlinearity, PreconditionedJacobian
from .primal_dual import Stresses
from .stokes_solver import StokesSolver

_PRECISION = 1e-12  # Of an exact solve.
# Of each linear solve. Where viscosities or resistances differ widely, a residual hides more error.
_KRYLOV_REDUCTION, _WITH_CONTRASTS = 1e-2, 1e-6
_SHORTEST_STRIDE = 0.02  # Of the share of the speed that has been reached.
_MOST_STRIDES = 60
_LEAST_CONTRACTION = 0.1  # Of a lagged Jacobian. Above it, extrapolated guesses would be unstable.
_PATIENCE = 20  # Primal-dual steps in a row that do not halve the shortest so far.
_LAST_STEP = 1e-9  # Of those, relative to the velocity.


class NewtonSolver(StokesSolver):
    """The `FlowSolver` for nonlinear equations. A lagged Jacobian serves flows and adjoints."""

    def _set_up(self, iterative: bool, stack: ExitStack) -> None:
        equations, law = self._equations, self._equations.discrete.statement.law
        self._nonlinear = Nonlinearity(equations)
        kind = PreconditionedJacobian if iterative else FactoredJacobian
        self._jacobian = kind(self._nonlinear, self._free, stack)
        self._lag, self._is_iterative = Lag(self._jacobian.cost), iterative
        self._contraction = Contraction(_LEAST_CONTRACTION)
        self._is_stiff = law.has_shear_rate
        has_contrasts = law.varies or equations.operator.rank
        self._krylov_reduction = _WITH_CONTRASTS if has_contrasts else _KRYLOV_REDUCTION
        self._share: float | None = None  # Of the speed in the Jacobian. The first solve makes one.
        self._other_method = ' Try method = "direct", which reaches further.' if iterative else ""

    @property
    def most_iterations(self) -> int:
        return self._jacobian.most_iterations

    def sharpen(self) -> None:
        """Nothing is needed: Newton's method goes by its corrections, in which no error hides."""

    def solve(self, data: FlowData, near: Floats | None = None, exact: bool = True) -> Solved:
        """The flow for these data: from `near` if that converges, and otherwise from rest."""
        if near is not None and (found := self.solve_near(data, near, exact)):
            return found
        return self._from_rest(data, exact)

    def solve_near(self, data: FlowData, near: Floats, exact: bool) -> Solved | None:
        return self._attempt(data, self._guess(data, near), 1.0, exact)

    def gradient(self, flow: Floats, adjoint: Floats, load: Floats) -> Floats:
        return super().gradient(flow, adjoint, self._adjoint_load(flow, adjoint, load))

    def adjoints(self, flow: Floats, loads: Floats, near: Floats, precision: float) -> Floats:
        if self._share is None:
            self._renew(flow, 1.0)
        return super().adjoints(flow, loads, near, precision)

    def _adjoint_load(self, flow: Floats, adjoint: Floats, load: Floats) -> Floats:
        return load - self._nonlinear.derivative(flow, adjoint, transposed=True)

    def _solve_transposed(self, defects: Floats) -> Floats:
        return self._jacobian.solve_columns(defects, self._krylov_reduction, True)

    def _improves(self, flow: Floats, is_slow: bool) -> bool:
        self._lag.wasted += 1
        if is_due := is_slow or self._lag.wasted >= self._lag.cost:
            self._renew(flow, 1.0)
            self._lag.wasted = 0
        return is_due

    def _from_rest(self, data: FlowData, exact: bool) -> Solved:
        """Continuation from the linear flow, in strides as long as will do.

        The nonlinear terms are those of a flow that has a share of the speed. For inertia, that
        is the same share of the density.
        """
        flow = self._linear_flow(data)
        reached, stride, log = 0.0, 1.0, parallel.log(self._comm)
        for _ in range(_MOST_STRIDES):
            share = min(reached + stride, 1.0)
            if (found := self._attempt(data, flow, share, exact and share == 1)) is None:
                stride = (share - reached) / (2 if reached else 4)
            elif share == 1:
                return found
            else:
                flow, reached, stride = found.x, share, 1.5 * stride
                log.info(f"found the flow with {share:.1%} of its speed")
            if stride < _SHORTEST_STRIDE * reached:
                break
        raise NoSteadyFlowError(self._failure(flow, reached))

    def _linear_flow(self, data: FlowData) -> Floats:
        """The Stokes flow of a uniform viscosity."""
        if self._equations.physics.law.varies:  # At rest it may be nothing like its scale.
            self._share = None
            with ExitStack() as scratch:
                uniform = StokesSolver(self._equations, self._is_iterative, scratch)
                return uniform.solve(data).x
        if self._share != 0:
            self._renew(self.vectors.zeros(), 0.0)
        flow = self._guess(data, None)
        load = self.vectors.from_velocity(data.load)
        return flow + self._step(self._residual(flow, load), False)

    def _attempt(self, data: FlowData, flow: Floats, share: float, exact: bool) -> Solved | None:
        """A flow by Newton's method, or for a stiff law by primal-dual steps; or else None."""
        load, renew = partial(self._load, data, share=share), partial(self._renew, share=share)
        with suppress(DivergedError):
            return self._newton(flow, load, renew, False, exact)
        if self._is_stiff:
            with suppress(DivergedError):
                return self._newton(self._primal_dual(data, flow, share), load, renew, False, exact)
        self._lag.wasted = self._lag.cost
        return None

    def _primal_dual(self, data: FlowData, flow: Floats, share: float) -> Floats:
        """A flow within the reach of Newton's method, by steps that carry the `Stresses` along."""
        stresses, velocity = Stresses(self._equations.discrete), self.vectors.velocity
        least, least_at = np.inf, 0
        for count in itertools.count():
            try:
                stresses.linearise(share * velocity(flow))
                self._renew(flow, share, stresses)
                step = self._step(self._residual(flow, self._load(data, flow, share)), False)
            except (InputError, SolveError) as error:
                raise DivergedError from error
            flow = flow + step
            stresses.follow(share * velocity(step))
            change, speed = (parallel.norm(self._comm, velocity(x)) for x in (step, flow))
            if change <= _LAST_STEP * speed:
                self._lag.wasted = 0
                return flow
            if change < least * speed / 2:
                least, least_at = change / speed, count
            if count >= least_at + _PATIENCE:
                break
        raise DivergedError

    def _load(self, data: FlowData, flow: Floats, share: float) -> Floats:
        return self.vectors.from_velocity(data.load) - self._nonlinear.load(share * flow) / share

    def _solve_linearised(
        self, flow: Floats, start: Floats, load: Floats, transposed: bool, exact: bool
    ) -> Solved:
        def whole_load(x: Floats) -> Floats:
            return load - self._nonlinear.derivative(flow, x, transposed)

        try:
            return self._newton(
                start, whole_load, lambda _: self._renew(flow, 1.0), transposed, exact
            )
        except DivergedError:
            number = reynolds_number(self.vectors.state(flow))
            where = f" at a Reynolds number of {number:.3g}" if number > 0 else ""
            raise SolveError(f"The adjoint did not converge{where}.{self._other_method}") from None

    def _newton(
        self,
        flow: Floats,
        load: Callable[[Floats], Floats],
        renew: Callable[[Floats], None],
        transposed: bool,
        exact: bool,
    ) -> Solved:
        def correction(x: Floats) -> Floats:
            try:
                return self._step(self._residual(x, load(x)), transposed)
            except SolveError as error:
                raise DivergedError from error

        if self._share is None:
            renew(flow)
        velocities = slice(self.vectors.split)
        is_stiff = self._is_stiff or self.vectors.rate > 0
        system = System(self._comm, correction, renew, self._lag, velocities, is_stiff)
        x, error = newton(system, flow, 0.0 if exact else self._reduction, _PRECISION)
        solved = Solved(x, lambda: self._residual(x, load(x)), error)
        if exact:
            self._check_mass(solved)
        return solved

    def _renew(self, state: Floats, share: float, stresses: Stresses | None = None) -> None:
        self._share = None  # If this fails, there is no Jacobian.
        self._jacobian.renew(share * state, stresses)
        self._share = share

    def _step(self, defect: Floats, transposed: bool) -> Floats:
        return self._on_subspace(self._jacobian.solve(defect, self._krylov_reduction, transposed))

    def _failure(self, flow: Floats, reached: float) -> str:
        last, whole = (self.vectors.state(k * flow) for k in (reached, 1.0))
        cause, number = likely_cause(last, whole), reynolds_number(whole)
        how_far = f"a Reynolds number of {reached * number:.3g}, of about {number:.3g}"
        return (
            "No steady flow was found. From rest, it reached "
            f"{how_far if number else f'{reached:.2%} of its speed'}. {cause}{self._other_method}"
        )
