"""How far the residuals of measurements are correlated, as they are if PIV windows overlap."""

from collections.abc import Sequence

from ...support import parallel
from ..discretization.state import State
from .autocorrelation import summed_correlation
from .misfit import Misfit


def redundancy(misfits: Sequence[Misfit], state: State, parameters: float) -> float:
    """How many measured values are worth one independent value. All ranks must call this.

    The flow is a fit with so many effective `parameters`. Several terms count by their data.
    """
    data = sum(misfit.data for misfit in misfits)

    def of(misfit: Misfit) -> float:
        samples, used = misfit.term.samples, misfit.inside & ~misfit.dropped
        residuals = samples.values - misfit.gathered(misfit.at(state.velocity))
        points, residuals = samples.points[used], residuals[used][:, samples.measured]
        return parallel.on_root(
            state.discrete.comm, lambda: summed_correlation(points, residuals, parameters / data)
        )

    return 1 + sum((of(misfit) - 1) * misfit.data for misfit in misfits) / data
