"""The error bar, from the signed errors of cells and facets."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import ufl
from dolfinx import fem

from ..assembly.compiler import assemble_owned
from ..discrete_problem.problem import DiscreteProblem
from ..errors import SolveError
from ..forms import objective_error
from ..forms.indicators import Fields
from ..support import parallel
from ..support.arrays import Floats
from .boundary_values import value_errors
from .geometry import curve_errors
from .measured import PointErrors
from .quadrature import cell_doubts, load_errors
from .weights import solve_weights, weight_space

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


def error_bar(
    discrete: DiscreteProblem,
    fields: Fields,
    pulls: Floats,
    amplitudes: Mapping[str, float],
    terms: Mapping[str, float],
) -> ErrorBar:
    """For a solution with these fields, costs of flux, amplitudes and terms of J."""
    if not discrete.statement.has_objective:
        return ErrorBar(0.0, np.zeros((len(discrete.spaces.cells), 3)))
    points = PointErrors(discrete, space := weight_space(discrete))
    weights = solve_weights(discrete, space, fields, pulls, points.loads(fields.velocity))
    errors = _signed_errors(discrete, fields, weights, pulls, amplitudes)
    errors[:, 0] += points.curvature(weights)
    sizes = np.abs(errors)
    sizes[:, 0] = points.evened(sizes[:, 0], weights)
    sizes[:, 0] += cell_doubts(discrete, fields, weights)
    sums = [errors.sum(), sizes.sum(), np.square(sizes.sum(axis=1)).sum()]
    signed, absolute, squares = parallel.total(discrete.comm, np.array(sums))
    size = _OF_SUM * abs(signed) + _OF_SIZES * absolute + _OF_SPREAD * np.sqrt(squares)
    if not np.isfinite(size):
        raise SolveError("The error of the objective is not finite.")
    rounding = _ROUNDING * sum(map(abs, terms.values()))
    return ErrorBar(float(size + rounding), sizes * size / (absolute or 1))


def _signed_errors(
    discrete: DiscreteProblem,
    fields: Fields,
    weights: fem.Function,
    pulls: Floats,
    amplitudes: Mapping[str, float],
) -> Floats:
    spaces = discrete.spaces
    test = ufl.TestFunction(spaces.cellwise_space(()))
    form = partial(objective_error.in_cells, discrete.model, fields, weights, test, spaces.dx(0))
    inside = assemble_owned(discrete.mesh, form)
    values = value_errors(discrete, fields, weights, pulls, amplitudes) + load_errors(
        discrete, fields
    )
    on_facets = np.column_stack([values, curve_errors(discrete, fields, pulls, amplitudes)])
    return np.column_stack([inside, discrete.boundary.facets.to_cells(on_facets)])
