"""Names for NumPy arrays in signatures, and the plane geometry that several modules share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

# The first two say what an array holds. NumPy's own types would only force casts.
Floats = NDArray[Any]
Indices = NDArray[Any]
Mask = NDArray[np.bool_]

# Basix numbers the edges of a triangle by the vertex opposite.
EDGE_VERTICES = np.array([[1, 2], [0, 2], [0, 1]])


def turn_left(vectors: Floats) -> Floats:
    """Vectors along the last axis, turned by a right angle anticlockwise."""
    return np.stack([-vectors[..., 1], vectors[..., 0]], axis=-1)


def signed_areas(corners: Floats) -> Floats:
    """Areas of triangles given as (cell, vertex, coordinate); negative where clockwise."""
    a, b = corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]
    return (a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]) / 2


def edge_lengths(corners: Floats) -> Floats:
    """The three edge lengths of triangles given as (cell, vertex, coordinate)."""
    sides = corners[:, EDGE_VERTICES[:, 1]] - corners[:, EDGE_VERTICES[:, 0]]
    return np.hypot(sides[..., 0], sides[..., 1])


def barycentric(points: Floats, corners: Floats) -> Floats:
    """The coordinates of points (cell, point, coordinate) in their triangles."""
    opposite = turn_left(np.roll(corners, -2, axis=1) - np.roll(corners, -1, axis=1))
    gradients = opposite / (2 * signed_areas(corners))[:, None, None]
    weights = (points - corners[:, :1]) @ gradients.transpose(0, 2, 1)
    weights[:, :, 0] += 1
    return weights


def sum_by(index: Indices, values: Floats, size: int) -> Floats:
    """Add up the rows of `values` that share an index."""
    total = np.zeros((size, *values.shape[index.ndim :]))
    np.add.at(total, index, values)
    return total


def largest(values: Floats) -> float:
    """The maximum norm, zero for an empty array."""
    return float(np.abs(values).max(initial=0.0))
