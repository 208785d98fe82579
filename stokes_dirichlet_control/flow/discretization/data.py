"""The user's data on one mesh, checked to be finite."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from dolfinx import fem

from ...fem.compiler import evaluate, evaluator
from ...mesh.simplex import with_first_weight
from ...problem.fields import Field
from ...support import parallel
from ...support.arrays import Floats, Indices
from ...support.errors import InputError, place
from .elements import ElementPair
from .spaces import Spaces, from_cells, from_nodes, nodal

_CHUNK = 1000  # Cells whose values stay in the processor's cache.


@dataclass(frozen=True)
class Projected:
    """Data as its L² projection onto the velocity's functions in each cell, and what is left.

    The rest is orthogonal to every velocity, so loads and norms need only its size. They come
    out as exact as `data_dx`, from forms that are cheap and the same for any formula.
    """

    function: fem.Function
    oscillation: Floats  # The root mean square of the rest, in each owned cell.
    uncertainty: Floats  # How far off the quadrature may be in the mean, there.

    def assign(self, other: "Projected") -> None:
        """Take another's values, in place."""
        nodal(self.function)[:] = nodal(other.function)
        self.oscillation[:], self.uncertainty[:] = other.oscillation, other.uncertainty


def project(spaces: Spaces, field: Field, cells: Indices) -> Projected:
    """The L² projection of a field in these cells, and zero in the others."""
    return bound_projection(spaces, field, cells)()


def bound_projection(spaces: Spaces, field: Field, cells: Indices) -> Callable[[], Projected]:
    """`project`, bound once. Each call takes the clock's time."""
    data, points = expression(spaces, field, cells), spaces.pair.cell_rule[0]
    sample = evaluator(spaces.mesh, data, points, cells) if field.constant is None else None

    def projected() -> Projected:
        coefficients = np.zeros((len(spaces.cells), len(spaces.pair.cell.nodes), spaces.dim))
        oscillation, uncertainty = np.zeros((2, len(spaces.cells)))
        if sample is None:
            coefficients[cells] = field.constant
        else:
            values = _finite(spaces, field.key, sample(), points, cells)
            for start in range(0, len(cells), _CHUNK):
                rows = slice(start, start + _CHUNK)
                coefficients[cells[rows]], oscillation[cells[rows]] = _fit(
                    spaces.pair, values[rows]
                )
            uncertainty = _uncertainty(coefficients, oscillation)
        return Projected(from_cells(spaces.broken_velocity, coefficients), oscillation, uncertainty)

    return projected


def _fit(pair: ElementPair, values: Floats) -> tuple[Floats, Floats]:
    """The coefficients and the oscillation, from values as (cell, point, component)."""
    fitting, sampling, means = _fit_matrices(pair)
    rows = values.reshape(len(values), -1)  # So the products are single, large ones.
    fitted = rows @ fitting
    rest = rows - fitted @ sampling
    return fitted.reshape(len(values), -1, values.shape[2]), np.sqrt(rest**2 @ means)


@cache
def _fit_matrices(pair: ElementPair) -> tuple[Floats, Floats, Floats]:
    basis, weights, each = pair.cell_values, pair.cell_rule[1], np.eye(pair.cell.dim)
    fit = np.linalg.solve(basis.T * weights @ basis, basis.T * weights)
    means = np.repeat(weights / weights.sum(), pair.cell.dim)
    return np.kron(fit.T, each), np.kron(basis.T, each), means


def _uncertainty(coefficients: Floats, oscillation: Floats) -> Floats:
    """The quadrature's error: large where the oscillation rivals the variation, as at a jump."""
    differences = coefficients[:, 1:] - coefficients[:, :1]
    variation = (
        np.einsum("cnk,cnk->c", differences, differences) / differences.shape[1] + oscillation**2
    )
    return oscillation * oscillation**2 / np.maximum(variation, np.finfo(float).tiny)


def interpolate(spaces: Spaces, field: Field) -> fem.Function:
    """The nodal interpolant in the velocity space."""
    data = expression(spaces, field, spaces.cells)
    if field.constant is not None:
        return from_nodes(spaces.velocity, np.tile(field.constant, (spaces.nodes, 1)))
    nodes = spaces.velocity.element.interpolation_points
    values = evaluate_finite(spaces, field.key, data, nodes, spaces.cells)
    return from_cells(spaces.velocity, values)


def expression(spaces: Spaces, field: Field, cells: Indices) -> Any:
    """The field as UFL on this mesh."""
    if field.constant is not None and not np.isfinite(field.constant).all():
        raise InputError(f"{field.key} is not finite.")
    return field.expression(spaces.mesh, cells, spaces.clock)


def evaluate_finite(spaces: Spaces, key: str, data: Any, points: Floats, cells: Indices) -> Floats:
    """A UFL expression at reference points of these cells. It is refused if it is not finite."""
    return _finite(spaces, key, evaluate(spaces.mesh, data, points, cells), points, cells)


def _finite(spaces: Spaces, key: str, values: Floats, points: Floats, cells: Indices) -> Floats:
    with parallel.together(spaces.comm):
        if not np.isfinite(values).all():
            cell, point = np.argwhere(~np.isfinite(values))[0, :2]
            weights = with_first_weight(points)[point]
            where = place(weights @ spaces.domain.corners()[cells[cell]])
            raise InputError(f"{key} is not finite at {where}.")
    return values
