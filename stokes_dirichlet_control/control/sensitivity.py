"""How an optimum moves if a little of a quantity is added to its objective.

The motion is the quantity's dual solution (Becker and Vexler): a solve with the reduced Hessian, on
the unknowns that are off their bounds. Differences of gradients give the Hessian's products, so
all curvature is in them, and the optimiser's model is the preconditioner.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..flow.functionals.functional import Functional, Sum
from ..flow.functionals.growth import Spread
from ..support import parallel
from ..support.arrays import Floats, inverse_coupling, largest
from .composed import reduced_gradient
from .discrete.admissible import ReducedGradient
from .reduced import Evaluation
from .search.optimise import Optimum

_STEP = 1e-5  # Of a difference, relative to the flow. Rounding and curvature then err about alike.
REDUCTION = 1e-5  # For the linear solves, whose residuals must be far below those of the mesh.
_AT_A_NODE = 1e-3  # About the share of a whole force that acts there.
_MOST_PRODUCTS = 40
_MOVING = ("x", "gradient", "state", "adjoint", "factors", "control")

type Multipliers = list[tuple[float, ReducedGradient]]
type _Change = dict[str, Floats]  # Of each of the `_MOVING` fields of a point.


@dataclass(frozen=True)
class Perturbed:
    """The optimum once `weight` times the quantity is added, and what its adjoint then gains."""

    weight: float
    point: Evaluation
    multipliers: Multipliers
    gradient: ReducedGradient  # The quantity's own.


class Sensitivity:
    """The derivatives of an optimum by the weights of quantities. All ranks make each call.

    Each quantity starts from the Hessian's products of those before it.
    An unknown that is `released` moves as if it had no bounds.
    """

    def __init__(
        self, optimum: Optimum, tolerance: float, is_given: bool, released: int | None = None
    ) -> None:
        self._optimum, self._cost, self._point = optimum, optimum.cost, optimum.point
        self._tolerance, self._speed = tolerance, self._cost.speed(self._point.state)
        self._force = max(self._point.force, self._force_of_terms()) if self._point.force else 0.0
        self._free = np.zeros(len(self._point.x), dtype=bool)
        self._limits: list[ReducedGradient] = []
        if not is_given and len(self._free):
            self._free, self._limits = (
                ~self._cost.feasible.at_bound(self._point.x),
                self._active_gradients(),
            )
        if released is not None:
            self._free[released] = True
        self._changes: list[_Change] = []  # Orthonormal in the Hessian.

    def perturbed_by(self, functional: Functional) -> Perturbed:
        """The optimum with the functional added, at a weight so small that all is linear in it."""
        with self._cost.solver.reducing_by(REDUCTION):
            gradient = reduced_gradient(
                self._cost.solver, functional, self._point.state, exact=False
            )
        return self._perturbed(gradient)

    def perturbed_by_unknown(self, index: int) -> Perturbed:
        """The optimum with a little of one of the unknowns added, which needs no adjoint."""
        cost, point = self._cost, self._point
        nothing = Sum(cost.vectors.state(point.state), [])
        return self._perturbed(
            ReducedGradient(nothing, np.eye(1, len(point.x), index)[0], cost.rest)
        )

    def _perturbed(self, gradient: ReducedGradient) -> Perturbed:
        point = self._point
        with self._cost.solver.reducing_by(REDUCTION):
            shares, of_limits = self._solve(gradient.weights)
        change = {name: 0 * getattr(point, name) for name in _MOVING}
        for share, known in zip(shares, self._changes):
            change = {name: change[name] + share * known[name] for name in _MOVING}
        weight = self._small_weight(change, gradient)
        perturbed = {name: getattr(point, name) + weight * change[name] for name in change}
        multipliers = [(weight, gradient), *zip(weight * of_limits, self._limits)]
        return Perturbed(weight, replace(point, **perturbed), multipliers, gradient)

    def _force_of_terms(self) -> float:
        """A scale for an adjoint that is only rounding, as for a dissipation or a met target."""
        cost, point = self._cost, self._point
        terms = sum(map(abs, cost.terms(point.x, point.state, point.control).values()))
        misses = np.abs(cost.composed.gauss_newton_rows(point.state)).sum(axis=1) * self._speed
        return _AT_A_NODE * (terms + misses @ misses) / self._speed

    def _active_gradients(self) -> list[ReducedGradient]:
        cost, optimum = self._cost, self._optimum
        active = cost.feasible.active_balances(optimum.balances)
        curved = [
            k.functional for k in cost.discrete.curved_limits if k.name in optimum.active_limits
        ]
        state, level = cost.vectors.state(self._point.state), optimum.level_branches
        curved += [Sum(state, [(1.0, branch), (-1.0, level[0])]) for branch in level[1:]]
        curved += [t.functional for t in cost.composed.terms if isinstance(t.functional, Spread)]
        return [
            *(
                gradient
                for (_, gradient), holds in zip(optimum.balance_multipliers, active)
                if holds
            ),
            *(
                reduced_gradient(cost.solver, functional, self._point.state)
                for functional in curved
            ),
        ]

    def _solve(self, gradient: Floats) -> tuple[Floats, Floats]:
        """Conjugate directions: each change's share in the motion, and the multipliers' motion."""
        if not self._free.any():
            return np.zeros(0), np.zeros(len(self._limits))
        for _ in range(_MOST_PRODUCTS):
            shares = np.array([-change["x"] @ gradient for change in self._changes])
            residual = gradient + sum(k * c["gradient"] for k, c in zip(shares, self._changes))
            task = partial(self._preconditioned, residual)
            step, multipliers = parallel.on_root(self._cost.comm, task)
            is_done = step @ residual <= self._tolerance**2 * (shares @ shares)
            if self._cost.comm.bcast(is_done) or not self._extend(step):
                break
        return shares, multipliers

    def _preconditioned(self, residual: Floats) -> tuple[Floats, Floats]:
        """The model's step that keeps the limits, and the multipliers that it takes."""
        assert self._optimum.model is not None
        rows = np.reshape([limit.weights for limit in self._limits], (-1, len(residual)))
        solved = self._optimum.model.solve_free(self._free, np.c_[residual, rows.T])
        step, responses = solved[:, 0], solved[:, 1:]
        multipliers = -inverse_coupling(rows, responses) @ (rows @ step)
        kept = step + responses @ multipliers
        is_left = largest(kept) > REDUCTION * largest(step)  # The limits may leave nothing.
        return kept if is_left else 0 * kept, multipliers

    def _extend(self, step: Floats) -> bool:
        """Add a direction, if the cost curves upwards along it."""
        step = step - sum((change["gradient"] @ step) * change["x"] for change in self._changes)
        if self._cost.comm.bcast(not step.any()):
            return False
        point, length = self._point, _STEP * self._speed / largest(step)
        near = self._cost.evaluate(point.x + length * step, point, exact=False)
        change = {name: getattr(near, name) - getattr(point, name) for name in _MOVING}
        if (curvature := self._cost.comm.bcast(change["x"] @ change["gradient"])) > 0:
            self._changes.append({name: part / np.sqrt(curvature) for name, part in change.items()})
        return curvature > 0

    def _small_weight(self, change: _Change, gradient: ReducedGradient) -> float:
        """A weight that changes neither the flow nor the adjoint by more than a `_STEP`."""
        vectors, comm = self._cost.vectors, self._cost.comm
        speed, *forces = (
            parallel.maximum(comm, vectors.velocity(np.asarray(flow)))
            for flow in (change["state"], change["adjoint"], gradient.adjoint)
        )
        force = max(vectors.unit * max(forces), largest(gradient.weights))
        return _STEP / (max(speed / self._speed, force / (self._force or np.inf)) or _STEP)
