"""The error bar, from the signed errors of cells and facets."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import ufl
from dolfinx import fem

from ..assembly.compiler import assemble_owned
from ..discrete_problem.solved import SolvedSystem
from ..discretization.spaces import by_cell, nodal
from ..errors import SolveError
from ..forms import objective_error
from ..mesh.simplex import signed_volumes
from ..support import parallel
from ..support.arrays import Floats
from .boundary_values import value_errors
from .geometry import curve_errors
from .quadrature import cell_doubts, load_errors
from .weights import solve_weights

# The bar is these multiples of the errors' sum, of the sum of their sizes, and of their root sum
# of squares. Bubbles catch about half of an error; cancellation is trusted only in part; and a few
# cells that hold much of the error lie at a singularity, where bubbles catch least.
_OF_SUM, _OF_SIZES, _OF_SPREAD = 2.0, 0.5, 3.0
_ROUNDING = 1e-12  # Of the terms of J.


@dataclass(frozen=True)
class ErrorBar:
    """`shares` add up to `size`, less what rounding accounts for.

    They have a row for each owned cell, and columns for its inside, boundary values and curve.
    """

    size: float
    shares: Floats


def error_bar(system: SolvedSystem, terms: Mapping[str, float]) -> ErrorBar:
    """For a solution with these terms of J."""
    discrete = system.discrete
    if not discrete.statement.has_objective:
        return ErrorBar(0.0, np.zeros((len(discrete.spaces.cells), 3)))
    weights = solve_weights(system)
    errors = _signed_errors(system, weights)
    sizes = np.abs(errors)
    sizes[:, 0] = _evened(system, sizes[:, 0], weights) + cell_doubts(system, weights)
    sums = [errors.sum(), sizes.sum(), np.square(sizes.sum(axis=1)).sum()]
    signed, absolute, squares = parallel.total(discrete.comm, np.array(sums))
    size = _OF_SUM * abs(signed) + _OF_SIZES * absolute + _OF_SPREAD * np.sqrt(squares)
    if not np.isfinite(size):
        raise SolveError("The error of the objective is not finite.")
    rounding = _ROUNDING * sum(map(abs, terms.values()))
    return ErrorBar(float(size + rounding), sizes * size / (absolute or 1))


def _signed_errors(system: SolvedSystem, weights: fem.Function) -> Floats:
    spaces, facets = system.discrete.spaces, system.discrete.boundary.facets
    test = ufl.TestFunction(spaces.cellwise_space(()))
    form = partial(objective_error.in_cells, system.lagrangian, weights, test, spaces.dx(0))
    inside = assemble_owned(spaces.mesh, form)[:, 0]
    bubbles, of_state = weights.function_space.scalars, nodal(weights)[:, : spaces.dim]
    inside += system.functional.point_curvature(bubbles, of_state)
    values = value_errors(system, weights) + load_errors(system)
    return np.c_[inside, facets.to_cells(np.c_[values, curve_errors(system)])]


def _evened(system: SolvedSystem, shares: Floats, weights: fem.Function) -> Floats:
    """The cells' shares, pooled around any points and divided as the state's error lies."""
    if system.functional.spacing == np.inf:
        return shares
    spaces = system.discrete.spaces
    sizes = np.linalg.norm(by_cell(weights)[..., : spaces.dim], axis=(1, 2))
    return system.functional.pooled(shares, np.abs(signed_volumes(spaces.domain.corners())) * sizes)
