"""Names for NumPy arrays in signatures, and small operations on them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

# The first three say what an array holds. NumPy's own types would only force casts.
Floats = NDArray[Any]
Complexes = NDArray[Any]
Indices = NDArray[Any]
Mask = NDArray[np.bool_]


def turn_left(vectors: Floats) -> Floats:
    """Vectors along the last axis, turned by a right angle anticlockwise."""
    return np.stack([-vectors[..., 1], vectors[..., 0]], axis=-1)


def distinct_rows(rows: Indices) -> tuple[Indices, Indices]:
    """Like `np.unique` for rows of natural numbers: the first of each, and the inverse."""
    keys, base = rows[:, 0].astype(np.int64), int(rows.max(initial=0)) + 1
    for column in rows.T[1:]:
        if int(keys.max(initial=0)) * base >= 2**62:
            keys = np.unique(keys, return_inverse=True)[1]
        keys = keys * base + column
    return np.unique(keys, return_index=True, return_inverse=True)[1:]


def components(links: Indices, size: int) -> Indices:
    """The connected component of each of `size` things. Each row lists some that are linked."""
    from scipy.sparse import coo_array, csgraph

    ends = links[:, :-1].ravel().astype(np.int32), links[:, 1:].ravel().astype(np.int32)
    graph = coo_array((np.ones(len(ends[0]), dtype=bool), ends), shape=(size, size))
    return csgraph.connected_components(graph, directed=False)[1]


def outer(vectors: Floats) -> Floats:
    """vvᵀ for each vector along the last axis."""
    return vectors[..., :, None] * vectors[..., None, :]


def unit(vectors: Floats) -> Floats:
    """Vectors along the last axis, scaled to length 1 unless they are zero."""
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors / np.where(lengths > 0, lengths, 1)


def sum_by(index: Indices, values: Floats, size: int) -> Floats:
    """Add up the rows of `values` that share an index."""
    total = np.zeros((size, *values.shape[index.ndim :]))
    np.add.at(total, index, values)
    return total


def largest(values: Floats | float) -> float:
    """The maximum norm, zero for an empty array."""
    return float(np.abs(values).max(initial=0.0))


def scaled(matrix: Any, rows: Floats, columns: Floats) -> Any:
    """A sparse matrix with its rows and columns multiplied by these factors."""
    result = matrix.tocsr(copy=True)
    result.data *= np.repeat(rows, np.diff(result.indptr)) * columns[result.indices]
    result.eliminate_zeros()
    return result


def for_each_component(matrix: Any, dim: int) -> Any:
    """The sparse matrix for vectors at nodes that treats each component as this one does."""
    rows = matrix.tocsr()[np.repeat(np.arange(matrix.shape[0]), dim)]
    axes = np.tile(np.arange(dim, dtype=rows.indices.dtype), matrix.shape[0])
    columns = dim * rows.indices + np.repeat(axes, np.diff(rows.indptr))
    return type(rows)((rows.data, columns, rows.indptr), (rows.shape[0], dim * rows.shape[1]))


def in_space(vectors: Floats) -> Floats:
    """Rows with three components, as DOLFINx and VTK want them."""
    return np.pad(vectors, ((0, 0), (0, 3 - vectors.shape[1])))


def inverse_coupling(rows: Floats, responses: Floats) -> Floats:
    """(rows @ responses)⁺, for rows of any sizes that may depend on each other."""
    sizes = np.sqrt(np.vecdot(rows, responses.T).clip(np.finfo(float).tiny))
    return np.linalg.pinv(rows @ responses / sizes / sizes[:, None], 1e-10) / sizes / sizes[:, None]
