"""The shape that curve = "auto" sees in a polygon."""

import numpy as np
import pytest
from helpers import rotation

from stokes_dirichlet_control.mesh.shape.polygon import end_angles


def walk(*pieces):
    """Vertices, and the true angle at the end of each edge, of (length, degrees, edges) pieces.

    A piece of no length is a corner. A last, straight edge closes the polygon if need be.
    """
    points, heading, angles = [np.zeros(2)], 0.0, []
    for length, degrees, count in pieces:
        half = np.radians(degrees) / max(count, 1) / 2
        for _ in range(count):
            step = length / count * np.sinc(half / np.pi)
            points.append(points[-1] + step * rotation(np.degrees(heading + half))[:, 0])
            heading += 2 * half
            angles.append(half)
        heading += 2 * half * (count == 0)
    closed = np.linalg.norm(points[-1]) < 1e-12
    return np.array(points[: len(points) - closed]), np.array(angles + [0] * (not closed))


def corner(degrees):
    return 0, degrees, 0


def over_a_floor(*pieces):
    return walk((2, 0, 4), *pieces, (2, 0, 4), corner(90), (3, 0, 3), corner(90), (5, 0, 5))


SHAPES = {
    "heptagon": walk((1, 360, 7)),
    "hexagon": walk(*[(1, 0, 1), corner(60)] * 6),
    "meshed dodecagon": walk(*[(1, 0, 2), corner(30)] * 12),
    "stadium": walk(*[(3, 0, 5), (2, 180, 6)] * 2),
    "coarse fillets": walk(*[(3, 0, 2), (0.5, 90, 2)] * 4),
    "fillets between single edges": walk(*[(1, 0, 1), (0.5, 90, 3)] * 4),
    "chamfers": walk(*[(3, 0, 3), corner(45), (1, 0, 1), corner(45)] * 4),
    "lens": walk(*[(2, 140, 9), corner(40)] * 2),
    "two radii": walk(*[(1, 120, 6), (3, 60, 5)] * 2),
    "S-bend": over_a_floor((1, 60, 4), (1, -60, 4)),
    "shallow bump": over_a_floor(corner(10), (1, -20, 5), corner(10)),
    "wedge": over_a_floor(corner(20), (1, 0, 1), corner(-40), (1, 0, 1), corner(20)),
    "ramp": over_a_floor(corner(5), (1, 0, 2), corner(-5)),
    "long hexagon": walk(
        *[(1, 0, 1), corner(45), (1, 0, 1), corner(45), (1, 0, 1), corner(90)] * 2
    ),
    "square with single edges and chamfers": walk(
        *[(4, 0, 1), corner(45), (1, 0, 1), corner(45)] * 4
    ),
    "trapezoids": over_a_floor(
        *[
            piece
            for turn in (20, -20, -20, 20) * 3
            for piece in (corner(turn), (1.1 + turn / 200, 0, 1))
        ]
    ),
    "saw": over_a_floor(corner(20), *[(1, 0, 1), corner(-40), (1, 0, 1), corner(40)] * 4),
}


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize(("scale", "digits"), [(1, 17), (1e-6, 17), (1, 7)])
def test_lines_circles_and_corners_are_exact(name, scale, digits):
    points, half_turns = SHAPES[name]
    stored = np.vectorize(lambda x: float(f"{x:.{digits}g}"))(scale * points @ rotation(17))
    for start in (0, 3):
        found = np.roll(end_angles(np.roll(stored, -start, axis=0))[0], start, axis=0)
        np.testing.assert_allclose(
            found, half_turns[:, None] * [-1, 1], atol=10.0 ** (2 - min(digits, 14))
        )


def test_a_line_with_four_digits_is_no_spline():
    points = np.round(SHAPES["ramp"][0] @ rotation(17), 4)
    finer = np.concatenate(np.linspace(points, np.roll(points, -1, axis=0), 6)[:-1].swapaxes(0, 1))
    assert not end_angles(np.round(finer, 4))[0].any()


@pytest.mark.parametrize("count", [40, 80, 400, 4000])
def test_an_ellipse_gets_its_tangents(count):
    t = 2 * np.pi * np.arange(count) / count
    points = np.c_[2 * np.cos(t), np.sin(t)]
    chords = (np.roll(points, -1, axis=0) - points) @ [1, 1j]
    true = np.angle((-2 * np.sin(t) + 1j * np.cos(t)) / chords)
    assert np.abs(end_angles(points)[0][:, 0] - true).max() < (2 * np.pi / count) ** 3
