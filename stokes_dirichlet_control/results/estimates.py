"""The estimated and the true error of a solution, as users ask for them."""

from ..error.estimator.estimate import Estimator, estimator
from ..error.estimator.true_error import true_errors
from ..support.errors import InputError
from .solution import Solution


def estimate(solution: Solution, *, contact: bool = True) -> Estimator:
    """The a posteriori error estimator. All ranks must call this.

    Args:
        solution: A solution. A loaded one returns the estimator that was stored with it.
        contact: If false, the plain residual estimator, which takes the contact stress for an
            error.
    """
    if solution.steps and solution.stored_estimator:  # In time there is no contact.
        return solution.stored_estimator
    if (findings := solution.findings) is None:
        if not contact or solution.stored_estimator is None:
            raise InputError("A loaded solution has only the estimator with contact terms.")
        return solution.stored_estimator
    on_facets = findings.contact.indicators if contact else findings.contact.plain_indicators
    return estimator(findings.system, on_facets)


def measure_error(solution: Solution) -> dict[str, float]:
    """The error of each field that the problem's `Exact` gives, and their sum as "total".

    Velocities and the control are measured in ‖∇·‖ and pressures in ‖·‖. Where there is no outflow,
    the constant in the state's pressure does not count.

    Args:
        solution: That of a problem that has `exact`.
    """
    if solution.findings is None or not solution.findings.system.discrete.statement.exact:
        raise InputError("measure_error needs the solution of a problem that has `exact`.")
    return true_errors(solution.findings.system.discrete, vars(solution))
