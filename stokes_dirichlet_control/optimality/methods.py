"""The ways to solve, and which of them suits a problem."""

from ..discrete_problem.problem import DiscreteProblem
from ..errors import InputError
from ..support import validation

METHODS = ("auto", "direct", "iterative", "reference")
_FEW_CELLS = 6000  # With inertia, a factorisation is the faster up to here even in space.


def chosen_method(method: str, discrete: DiscreteProblem) -> str:
    """In space, a factorisation fills in too much. With inertia it pays for longer."""
    method = validation.keyword("solver.method", method, METHODS)
    is_linear = discrete.physics.is_linear
    if method == "reference" and not is_linear:
        raise InputError(
            'solver.method: "reference" solves only Stokes flow. With a density, use "auto".'
        )
    if method == "reference" and not discrete.is_quadratic:
        raise InputError(
            'solver.method: "reference" solves only quadratic objectives with linear limits. Use '
            '"auto".'
        )
    if method != "auto":
        return method
    is_small = not is_linear and discrete.spaces.domain.cells <= _FEW_CELLS
    return "direct" if discrete.spaces.dim == 2 or is_small else "iterative"
