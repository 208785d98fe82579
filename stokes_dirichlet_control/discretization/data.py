"""The user's data on one mesh, checked to be finite."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from dolfinx import fem

from ..assembly.compiler import evaluate
from ..errors import InputError, place
from ..mesh.simplex import with_first_weight
from ..problem.fields import Field
from ..support import parallel
from ..support.arrays import Floats, Indices
from .spaces import Spaces, from_cells, from_nodes


@dataclass(frozen=True)
class Projected:
    """Data as its L² projection onto the velocity's functions in each cell, and what is left.

    The rest is orthogonal to every velocity, so loads and norms need only its size. They come
    out as exact as `data_dx`, from forms that are cheap and the same for any formula.
    """

    function: fem.Function
    oscillation: Floats  # The root mean square of the rest, in each owned cell.
    doubt: Floats  # How far off the quadrature may be in the mean, there.


def project(spaces: Spaces, field: Field, cells: Indices) -> Projected:
    """The projection in these cells, and zero in the others."""
    points, weights = spaces.pair.cell_rule
    basis = spaces.pair.velocity(None).tabulate(0, points)[0]
    coefficients = np.zeros((len(spaces.cells), basis.shape[1], spaces.dim))
    oscillation, doubt = np.zeros((2, len(spaces.cells)))
    data = expression(spaces, field, cells)
    if field.constant is not None:
        coefficients[cells] = field.constant
    else:
        # A row for each cell makes the products below single, large ones.
        each, width = np.eye(spaces.dim), spaces.dim * len(points)
        values = evaluate_finite(spaces, field.key, data, points, cells).reshape(-1, width)
        fit = np.linalg.solve(basis.T * weights @ basis, basis.T * weights)
        fitted = values @ np.kron(fit.T, each)
        values -= fitted @ np.kron(basis.T, each)
        coefficients[cells] = fitted.reshape(-1, *coefficients.shape[1:])
        means = np.repeat(weights / weights.sum(), spaces.dim)
        oscillation[cells] = np.sqrt(np.square(values, out=values) @ means)
        doubt[cells] = _doubt(coefficients[cells], oscillation[cells])
    return Projected(from_cells(spaces.broken_velocity, coefficients), oscillation, doubt)


def _doubt(coefficients: Floats, oscillation: Floats) -> Floats:
    """Quadrature errs where the rest is not small beside the data's variation, as at a jump."""
    slopes = coefficients[:, 1:] - coefficients[:, :1]
    variation = np.einsum("cnk,cnk->c", slopes, slopes) / slopes.shape[1] + oscillation**2
    return oscillation * oscillation**2 / np.maximum(variation, np.finfo(float).tiny)


def interpolate(spaces: Spaces, field: Field) -> fem.Function:
    """The nodal interpolant in the velocity space."""
    data = expression(spaces, field, spaces.cells)
    if field.constant is not None:
        return from_nodes(spaces.velocity, np.tile(field.constant, (spaces.nodes, 1)))
    nodes = spaces.velocity.element.interpolation_points
    return from_cells(
        spaces.velocity, evaluate_finite(spaces, field.key, data, nodes, spaces.cells)
    )


def expression(spaces: Spaces, field: Field, cells: Indices) -> Any:
    """The field as UFL on this mesh."""
    if field.constant is not None and not np.isfinite(field.constant).all():
        raise InputError(f"{field.key} is not finite.")
    return field.expression(spaces.mesh, cells)


def evaluate_finite(spaces: Spaces, key: str, data: Any, points: Floats, cells: Indices) -> Floats:
    """The values of a UFL expression at reference points of these cells."""
    values = evaluate(spaces.mesh, data, points, cells)
    with parallel.together(spaces.comm):
        if not np.isfinite(values).all():
            cell, point = np.argwhere(~np.isfinite(values))[0, :2]
            weights = with_first_weight(points)[point]
            where = place(weights @ spaces.domain.corners()[cells[cell]])
            raise InputError(f"{key} is not finite at {where}.")
    return values
