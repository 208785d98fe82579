"""How far the noise of measurements may have moved an optimum.

With the penalty as a prior, the control's covariance is the noise's variance times the inverse of
the reduced Hessian (Wahba 1983). That takes in what the data leave undetermined. But the ρ that
predicts the data best may claim a far smaller control than was found, so the prior is widened as
far as the fit suggests. Errors that are correlated count as independent ones of a larger variance.
The Hessian is that of the flow linearised at the fit, and only the bounds and limits that are
equations count.
"""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from ..control.composed import reduced_gradient
from ..control.hessian.guess import guess_symbol
from ..control.hessian.surrogate import FactoredSurrogate
from ..control.search.optimise import Optimum
from ..fem.eigenvalue import Products
from ..flow.functionals.autocorrelation import redundancy
from ..support import parallel
from ..support.arrays import Floats, inverse_coupling

_REDUCTION = 1e-6  # Of the linear solves.
_TRACE = 1e-8  # Of the data in the prior, which makes it definite where the penalty sees nothing.
_MOST_NODES = 600  # Enough to draw a band.
# The search ends after so many directions in a row of which H holds less than this share. The
# variance of all others is then too large by at most that share.
_PATIENCE, _SHARE = 3, 0.15
_UNLIKELY = 4  # A rise of −2 log likelihood by this much is one of two standard deviations.
_SPENT = 1e-9  # Of a step, once its known directions are gone.


class Noise:
    """The standard deviations that noise leaves in a fit. All ranks make each call.

    They are NaN if the fit uses up all data.
    """

    def __init__(self, optimum: Optimum) -> None:
        self._cost = cost = optimum.cost
        flow = optimum.point.state
        discrete, self._state = cost.discrete, cost.vectors.state(flow)
        products = cost.products(
            flow, cost.hessian, cost.composed.gauss_newton_rows(flow), exact=False
        )

        def weighted(x: Floats) -> tuple[Floats, Floats]:
            of_terms, of_penalty = products(x)
            return of_terms, cost.rho * of_penalty

        # The gradients of the fluxes and quantities that have to keep their values.
        fixed = [limit.functional for limit in discrete.limited if limit.low == limit.high]
        rows = [limit.weights for limit in discrete.limits if limit.low == limit.high]
        rows += [reduced_gradient(cost.solver, functional, flow).weights for functional in fixed]
        self._equations = np.reshape(rows, (len(rows), len(discrete.unknowns)))
        self._stiffness = _TRACE * discrete.objective.stiffness(self._state)
        start = discrete.unknown_areas * discrete.asymmetric_pattern(1000.0)
        with cost.solver.reducing_by(_REDUCTION):
            self._posterior = Posterior(cost.comm, weighted, lambda x: self._prior(x), start)
        misfit = sum(each.term.weight * each.value(self._state) for each in discrete.misfits)
        parameters = float(self._posterior.shares.sum())
        freedom = sum(each.data for each in discrete.misfits) - parameters
        self._variance = 2 * misfit / freedom if freedom > 0.5 else np.nan
        self._variance *= redundancy(discrete.misfits, self._state, parameters)
        control, unit = optimum.point.control, np.sqrt(self._variance) or np.inf
        self._gradient = (
            cost.rho * discrete.unknowns.restrict(cost.penalty.gradient(control)) / unit
        )
        penalty = 2 * cost.rho * cost.penalty.value(control) / unit**2
        self._width = self._posterior.width(penalty, self._gradient)

    def of(self, gradients: Floats) -> Floats:
        """The standard deviation of each number that has a row of derivatives by the unknowns."""
        return np.sqrt(
            self._variance * self._posterior.variances(gradients, self._width, self._gradient)
        )

    def of_control(self) -> Floats:
        """The control's standard deviation by node and slot. Of many nodes, some are sampled."""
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


class Posterior:
    """The posterior covariance (H + P)⁻¹, for data H of low rank beside the penalty P.

    Lanczos's method finds the directions V in which H matters. With Vᵀ(H + P)V = I, the inverse is
    VVᵀ on them, and about that of P on all others. Only the first rank calls `prior`, which is P⁻¹
    for columns. All ranks make each call.
    """

    def __init__(
        self,
        comm: parallel.Comm,
        products: Products,
        prior: Callable[[Floats], Floats],
        start: Floats,
    ) -> None:
        self._comm, self._prior = comm, prior
        self._directions = self._images = np.zeros((0, len(start)))
        load, shares, of_data = start, list[float](), list[Floats]()
        while len(shares) < len(start):
            if len(shares) >= _PATIENCE and not max(shares[-_PATIENCE:]) >= _SHARE:
                break
            step = parallel.on_root(comm, partial(self._new_step, load, start))
            if not step.any():
                break
            load, of_prior = products(step)
            size, share = comm.bcast((step @ (load + of_prior), step @ load))
            self._directions = np.vstack([self._directions, step / np.sqrt(size)])
            self._images = np.vstack([self._images, (load + of_prior) / np.sqrt(size)])
            shares.append(share / size)
            of_data.append(load / np.sqrt(size))
        # The share that the data hold of each direction, once these are turned to be independent.
        gram = self._directions @ np.reshape(of_data, self._directions.shape).T
        values, transform = comm.bcast(np.linalg.eigh((gram + gram.T) / 2))
        self.shares = values.clip(0, 1)
        self._directions, self._images = transform.T @ self._directions, transform.T @ self._images

    def width(self, penalty: float, gradient: Floats) -> float:
        """How many times wider than P⁻¹ the prior is taken, for a fit with this xᵀPx and Px.

        It is the width that makes the whole fit likely, unless the directions that the data hold
        least rule that out. A smooth truth has its size in the first few, which then say nothing of
        the rest. It is at least 1. As all variances here, the fit is in units of the data's noise.
        """
        shares, found = self.shares.clip(_SPENT, 1 - _SPENT), self._directions @ gradient
        of_noise, of_truth = shares * (1 - shares), shares**2
        whole = (penalty - of_noise.sum()) / max(of_truth.sum(), 1)
        widths = np.geomspace(1, np.fmax(whole, 1), 100)[:, None]
        expected = (1 - shares) * (of_noise + widths * of_truth)
        # A column for the one, two, three ... least held directions.
        deviances = np.cumsum(np.log(expected) + found**2 / expected, axis=1)
        is_likely = (deviances - np.minimum.accumulate(deviances) <= _UNLIKELY).all(axis=1)
        return float(widths[is_likely].max(initial=1))

    def variances(self, loads: Floats, width: float, gradient: Floats) -> Floats:
        """The mean square error of g·x for each row g, if the truth has the prior width·P⁻¹.

        Where the data hold most of a direction, the fit's Px shows how far the penalty has moved
        it, and that counts if it is more.
        """
        return parallel.on_root(self._comm, partial(self._variances, loads, width, gradient))

    def _variances(self, loads: Floats, width: float, gradient: Floats) -> Floats:
        known, shares = loads @ self._directions.T, self.shares
        found = self._directions @ gradient
        shown = (found**2 - shares * (1 - shares) ** 2) / shares.clip(0.5) ** 2
        biases = np.maximum(width * (1 - shares), np.where(shares > 0.5, shown, 0))
        rest = loads - known @ self._images
        unseen = np.vecdot(rest, self._prior(rest.T).T).clip(0)
        return known**2 @ (shares + biases) + width * unseen

    def _new_step(self, load: Floats, start: Floats) -> Floats:
        """A new direction from the load, or else from a random one. Zero if none is left."""
        random = np.random.default_rng(len(self._directions)).normal(size=len(load))
        for candidate in (load, start * random):
            step = whole = self._prior(candidate[:, None])[:, 0]
            for _ in range(2):
                step = step - (self._images @ step) @ self._directions
            if (length := np.linalg.norm(step)) > _SPENT * np.linalg.norm(whole):
                return step / length
        return 0 * load
