"""Meshes that overlap or touch themselves."""

import numpy as np
import pytest
from helpers import COMM, INPUTS, needs_gmsh, problem, rotation
from mesh_writers import block, together

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.examples.meshing import arc, polyline, squares, unstructured

ENDS = {
    "inlet": sdc.Velocity(("y*(1 - y)", 0), where="x < 1e-9"),
    "outlet": sdc.Outflow(where="x > 2 - 1e-9"),
    "floor": sdc.Control(where="y < 1e-9"),
    "walls": sdc.Wall(where="otherwise"),
}


def spiral():
    points, triangles = squares(12)
    angle, radius = 7 * points[:, 0], 1 + points[:, 1]
    return radius[:, None] * np.c_[np.cos(angle), np.sin(angle)], triangles


OVERLAPS = {
    "inside": [block(4), block(2, (0.1, 0.1), (0.3, 0.55))],
    "inside, on the same lines": [block(4), block(2, (0.5, 0.5), (0.25, 0.25))],
    "twice": [block(3), block(3)],
    "by a little": [block(4), block(4, at=(0.999, 0))],
    "crossed strips": [block(1, (9, 0.1), (0, 2)), block(1, (0.1, 9), (2, 0))],
    "one piece": [spiral()],
}


@pytest.mark.parametrize("scale", [1, 1e-7])
@pytest.mark.parametrize("name", OVERLAPS)
def test_an_overlap_is_refused_with_its_place(name, scale):
    with pytest.raises(sdc.InputError, match=r"overlap at \("):
        together(*OVERLAPS[name], change=lambda points: scale * points)


@pytest.mark.mpi
@pytest.mark.parametrize("n", [4, 3], ids=["same nodes", "other nodes"])
def test_unjoined_surfaces_are_refused_however_the_seam_is_treated(n):
    domain = together(block(4), block(n, at=(1, 0)))
    top = {"walls": sdc.Wall(where="y > 1 - 1e-9")}
    for sides in (ENDS | top, ENDS, ENDS | {"seam": sdc.Wall(where="abs(x - 1) < 1e-9")}):
        with pytest.raises(sdc.InputError, match=r"touch unjoined at \(1, "):
            sdc.solve(problem(domain, boundaries=sides))


def test_a_slanted_seam_in_single_precision():
    def stored(points):
        return (1e-3 * points @ rotation(23)).astype(np.float32).astype(float)

    domain = together(block(5), block(7, at=(1, 0)), change=stored)
    with pytest.raises(sdc.InputError, match="touch unjoined"):
        problem(domain, boundaries={"all": sdc.Control(where="otherwise")})


def test_a_disc_in_a_hole_that_has_more_nodes():
    box = polyline([(-2, -2), (2, -2), (2, 2), (-2, 2), (-2, -2)], 0.4)
    circle = arc((0, 0), 1, (0, 2 * np.pi), 0.4)
    outer = unstructured([box, circle], lambda x, y: (np.hypot(x, y) > 1) & (x < 2), 0.4)
    inner = unstructured([circle[::2]], lambda x, y: np.hypot(x, y) < 0.9, 0.8)
    with pytest.raises(sdc.InputError, match="touch unjoined"):
        problem(together(outer, inner), boundaries={"all": sdc.Control(where="otherwise")})


@pytest.mark.mpi
def test_a_thin_plate_stays_valid(caplog):
    points, triangles = block(8, (2, 1))
    on_plate = np.flatnonzero((points[:, 1] == 0.5) & (abs(points[:, 0] - 1) < 0.5))
    above = points[triangles].mean(axis=1)[:, 1:] > 0.5
    copies = len(points) + np.searchsorted(on_plate, triangles)
    slit = (
        np.r_[points, points[on_plate]],
        np.where(above & np.isin(triangles, on_plate), copies, triangles),
    )
    plate = {"plate": sdc.Wall(where="abs(y - 0.5) < 1e-9 and 0.5 < x < 1.5", curve="auto")}
    *_, last = sdc.adapt(problem(together(slit), boundaries=ENDS | plate), max_levels=3)
    flow = last.solution.uncontrolled
    assert flow.force["plate"][0] > 1
    assert flow.flux["outlet"] == pytest.approx(-flow.flux["inlet"])
    assert not caplog.text


@pytest.mark.mpi
def test_a_plate_that_parts_two_channels_gets_a_notice(caplog):
    domain = together(block(4, (2, 0.5)), block(4, (2, 0.5), (0, 0.5)))
    solution = sdc.solve(
        problem(domain, boundaries=ENDS | {"plate": sdc.Wall(where="abs(y - 0.5) < 1e-9")})
    )
    assert solution.uncontrolled.flux["outlet"] == pytest.approx(-solution.flux["inlet"])
    assert COMM.rank > 0 or "taken for a thin plate" in caplog.text


@needs_gmsh
@pytest.mark.parametrize(
    ("name", "message"),
    [("overlapping-surfaces", r"overlap at \(0\.8"), ("unjoined-surfaces", r"unjoined at \(1, ")],
)
def test_scripts_that_forget_a_boolean(name, message):
    with pytest.raises(sdc.InputError, match=message):
        sdc.read_problem(INPUTS / name / "case.toml")
