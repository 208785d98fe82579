"""How far the noise of measurements may have moved an optimum.

With the penalty as a prior, the control's covariance is the noise's variance times the inverse of
the reduced Hessian (Wahba 1983). That takes in what the data leave undetermined. But the ρ that
predicts the data best may claim a far smaller control than was found, so the prior is widened as
far as the fit suggests. Errors that are correlated count as independent ones of a larger variance.
The Hessian is that of the flow linearised at the fit, and only the bounds and limits that are
equations count.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..control.hessian.guess import guess_symbol
from ..control.hessian.surrogate import FactoredSurrogate
from ..control.search.optimise import Optimum
from ..control.targets import slope_at
from ..flow.functionals.redundancy import redundancy
from ..support.arrays import Floats, inverse_coupling
from .posterior import Posterior

_REDUCTION = 1e-6  # Of the linear solves.
_TRACE = 1e-8  # Of the data in the prior, which makes it definite where the penalty sees nothing.
_MOST_NODES = 600  # Enough to draw a band.


class Noise:
    """Standard deviations, which are NaN if the fit uses up all data. All ranks make each call."""

    def __init__(self, optimum: Optimum) -> None:
        self._cost, self._flow = cost, flow = optimum.cost, optimum.point.state
        discrete, self._state = cost.discrete, cost.vectors.state(flow)
        products, roots = cost.products(flow, cost.hessian, exact=False), cost.targets.roots(flow)

        def weighted(x: Floats) -> tuple[Floats, Floats]:
            of_terms, of_penalty = products(x)
            return of_terms + (roots @ x) @ roots, cost.rho * of_penalty

        self._equations = self._fixed_slopes()
        self._stiffness = _TRACE * discrete.objective.stiffness(self._state)
        start = discrete.unknown_areas * discrete.scattered(1000.0)
        with cost.solver.reducing_by(_REDUCTION):
            self._posterior = Posterior(cost.comm, weighted, lambda x: self._prior(x), start)
        misfit = sum(each.term.weight * each.value(self._state) for each in discrete.misfits)
        parameters = float(self._posterior.shares.sum())
        freedom = sum(each.data for each in discrete.misfits) - parameters
        self._variance = 2 * misfit / freedom if freedom > 0.5 else np.nan
        self._variance *= redundancy(discrete.misfits, self._state, parameters)
        control, unit = optimum.point.control, np.sqrt(self._variance) or np.inf
        self._slope = cost.rho * discrete.unknowns.restrict(cost.penalty.gradient(control)) / unit
        penalty = 2 * cost.rho * cost.penalty.value(control) / unit**2
        self._width = self._posterior.width(penalty, self._slope)

    def of(self, slopes: Floats) -> Floats:
        """That of each number that has a row of derivatives by the unknowns."""
        return np.sqrt(self._variance * self._posterior.variances(slopes, self._width, self._slope))

    def of_control(self) -> Floats:
        """In the slots of each boundary node. Of many nodes, each takes that of a sampled one."""
        from scipy.spatial import KDTree  # Slow to import.

        boundary, unknowns = self._cost.discrete.boundary, self._cost.discrete.unknowns
        nodes, dim = np.unique(unknowns.node), boundary.dim
        sampled = nodes[:: -(-len(nodes) // _MOST_NODES)]
        rows = unknowns.basis[(dim * sampled[:, None] + np.arange(dim)).ravel()].toarray()
        nearest = KDTree(boundary.points[sampled]).query(boundary.points)[1]
        components = self.of(rows).reshape(-1, dim)[nearest]
        scalars = unknowns.by_slot(unknowns.scales, np.nan)[:, -1]
        of_pumps, pumps = np.full(len(unknowns), np.nan), np.flatnonzero(unknowns.is_amplitude)
        of_pumps[pumps] = self.of((pumps[:, None] == np.arange(len(unknowns))) / unknowns.scales)
        of_pumps = unknowns.by_slot(of_pumps, np.nan)[:, -1]
        sizes = np.linalg.norm(components, axis=1) / scalars
        return np.c_[components, np.where(np.isnan(of_pumps), sizes, of_pumps)]

    def _fixed_slopes(self) -> Floats:
        """Those of the fluxes and quantities that have to keep their values."""
        discrete = self._cost.discrete
        rows = [limit.weights for limit in discrete.limits if limit.low == limit.high]
        rows += [
            slope_at(self._cost.solver, limit.functional, self._flow).weights
            for limit in discrete.limited
            if limit.low == limit.high
        ]
        return np.reshape(rows, (len(rows), len(discrete.unknowns)))

    @cached_property
    def _prior(self) -> Callable[[Floats], Floats]:
        """About the inverse of the penalty's Hessian, within the equations."""
        discrete, rows = self._cost.discrete, self._equations
        symbol = guess_symbol(discrete, self._stiffness)
        model, movable = FactoredSurrogate(symbol, rows[:0]), discrete.unknowns.is_movable
        responses = model.solve_free(movable, rows.T)
        coupling = inverse_coupling(rows, responses)

        def solve(loads: Floats) -> Floats:
            free = model.solve_free(movable, loads)
            kept = free - responses @ (coupling @ (rows @ free))
            return kept * (np.linalg.norm(kept, axis=0) > 1e-9 * np.linalg.norm(free, axis=0))

        return solve
