"""The optimum on one mesh, found again for as long as it shows other vectors to be wild."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from ..control.discrete.problem import DiscreteProblem
from ..control.reduced import ReducedCost, reduced_cost
from ..control.rho.choice import with_chosen_rho
from ..control.search.optimise import Optimum, optimise
from ..control.search.starts import find_start
from ..flow.functionals.misfit import Misfit
from ..flow.functionals.screening import screen
from ..results.fit import Fit
from ..results.solution import Solution, precedent_of
from ..support.arrays import Floats

_REFITS = 4  # A patch pulls the first fit towards itself, and so may come to light in parts.


@contextmanager
def optimised(
    discrete: DiscreteProblem, method: str, earlier: Solution | None, first: bool
) -> Iterator[tuple[ReducedCost, Optimum]]:
    """The cost with its ρ, and its optimum.

    The `first` level settles which vectors are wild, and later ones keep to the `earlier` one.
    """
    if earlier and not first:
        _drop_as_in(discrete.misfits, earlier.measurements)
    precedent = precedent_of(earlier)
    for refits in range(_REFITS + 1):
        with reduced_cost(discrete, method) as cost:
            cost, trial_fit = with_chosen_rho(cost, precedent)
            optimum = trial_fit or optimise(cost, find_start(cost, precedent))
            if first and discrete.misfits and refits < _REFITS:
                velocity = cost.vectors.state(optimum.point.state).velocity
                if sum(screen(misfit, velocity) for misfit in discrete.misfits):
                    continue
            yield cost, optimum
            return


def _drop_as_in(misfits: Sequence[Misfit], fit: Fit | None) -> None:
    """Give each vector the verdict that it had in this fit, which may be on another mesh."""
    if fit is None:
        return
    earlier = _keys(fit.points, np.nan_to_num(fit.measured))
    for misfit in (each for each in misfits if each.term.drops):
        keys = _keys(misfit.term.samples.points, misfit.term.samples.values)
        dropped = misfit.dropped.copy()
        dropped[dropped] = ~np.isin(keys[dropped], earlier[~fit.dropped])
        misfit.drop(dropped | np.isin(keys, earlier[fit.dropped]))


def _keys(points: Floats, values: Floats) -> Floats:
    """Each vector as one item that can be compared. Adding zero takes the sign from −0."""
    rows = np.ascontiguousarray(np.c_[points, values] + 0.0)
    return rows.view(f"V{rows.itemsize * rows.shape[1]}")[:, 0]
