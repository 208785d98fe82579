"""The optimum on one mesh, found again for as long as it shows other vectors to be wild."""

from collections.abc import Iterator
from contextlib import contextmanager

from ..control.discrete.problem import DiscreteProblem
from ..control.reduced import ReducedCost, reduced_cost
from ..control.rho.choice import with_chosen_rho
from ..control.search.optimise import Optimum, optimise
from ..control.search.starts import find_start
from ..flow.functionals.screening import drop_as_in, screen
from ..results.solution import Solution

_REFITS = 4  # A patch pulls the first fit towards itself, and so may come to light in parts.


@contextmanager
def optimised(
    discrete: DiscreteProblem, method: str, earlier: Solution | None, first: bool
) -> Iterator[tuple[ReducedCost, Optimum]]:
    """The cost with its ρ, and its optimum.

    The `first` level settles which vectors are wild, and later ones keep to the `earlier` one.
    """
    if earlier and not first:
        drop_as_in(discrete.misfits, earlier.measurements)
    for refits in range(_REFITS + 1):
        with reduced_cost(discrete, method) as cost:
            cost, trial_fit = with_chosen_rho(cost, earlier)
            optimum = trial_fit or optimise(cost, find_start(cost, earlier))
            if first and discrete.misfits and refits < _REFITS:
                velocity = cost.equations.state(optimum.point.state).velocity
                if sum(screen(misfit, velocity) for misfit in discrete.misfits):
                    continue
            yield cost, optimum
            return
