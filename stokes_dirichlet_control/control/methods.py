"""The ways to solve, and which of them suits a problem."""

from ..mesh.domain import Domain
from ..support import validation
from ..support.errors import InputError
from .discrete.problem import DiscreteProblem

METHODS = ("auto", "direct", "iterative", "reference")
# Up to so many cells, a factorisation is the faster even in space: with inertia, and for the
# hundreds of solves that modes take.
_FEW_CELLS, _FEW_FOR_MODES = 6000, 30_000


def chosen_method(method: str, discrete: DiscreteProblem) -> str:
    """Resolve "auto". In space a factorisation fills in too much; with inertia it pays longer."""
    is_linear = discrete.physics.is_linear
    if method == "reference" and not is_linear:
        raise InputError(
            'solver.method: "reference" solves only Stokes flow. With a density or a viscosity '
            'that varies, use "auto".'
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


def are_steps_iterative(method: str, domain: Domain) -> bool:
    """Whether the steps of a flow in time do without a factorisation, as the modes would."""
    if (method := validation.keyword("solver.method", method, METHODS)) == "reference":
        raise InputError('solver.method: "reference" solves only steady flows. Use "auto".')
    return are_modes_iterative(method, domain)


def are_modes_iterative(method: str, domain: Domain) -> bool:
    """Whether the modes of a flow are found without a factorisation."""
    is_large = domain.dim > 2 and domain.cells > _FEW_FOR_MODES
    return method == "iterative" or (method == "auto" and is_large)
