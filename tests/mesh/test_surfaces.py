"""Curved walls in space, and volume meshes as they come."""

import meshio
import numpy as np
import pytest
from helpers import COMM, duct, needs_gmsh
from mesh_writers import gmsh, together, write

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.cli.mesh_report import describe_curves, describe_groups
from stokes_dirichlet_control.examples.meshing import boxes
from stokes_dirichlet_control.support.parallel import on_root

pytestmark = needs_gmsh

OCC = 'SetFactory("OpenCASCADE");\n'
SHELL = """
Sphere(1) = {0, 0, 0, 2}; Sphere(2) = {0, 0, 0, 1};
BooleanDifference{Volume{1}; Delete;}{Volume{2}; Delete;}
Mesh.MeshSizeMax = 0.8; Mesh.MeshSizeFromCurvature = 11;
"""
CAPSULE = """
Cylinder(1) = {0, 0, 0, 4, 0, 0, 1}; Sphere(2) = {4, 0, 0, 1};
BooleanUnion(3) = {Volume{1}; Delete;}{Volume{2}; Delete;};
Sphere(4) = {1, 0, 0, 0.4}; Cylinder(5) = {2.5, -2, 0.1, 0, 4, 0, 0.3};
BooleanDifference{Volume{3}; Delete;}{Volume{4, 5}; Delete;}
Mesh.MeshSizeMax = 0.5; Mesh.MeshSizeFromCurvature = 10;
"""


def vertices(case):
    return case.domain.facets().corners.reshape(-1, 3)


@pytest.mark.mpi
@pytest.mark.parametrize("scale", [1, 1e-5])
def test_auto_finds_planes_spheres_and_cylinders_in_one_group(folder, scale):
    domain = sdc.read_mesh(write(folder / "a.geo", OCC + CAPSULE), scale=scale)
    case = duct(domain, boundaries={"all": sdc.Control(where="otherwise", curve="auto")})
    case = sdc.refine(sdc.refine(case), np.arange(0, 2000, 5))
    x, y, z = vertices(case).T / scale
    hull = np.hypot(np.hypot(y, z), (x - 4).clip(0)) - 1
    gaps = np.abs(
        [x, hull, np.sqrt((x - 1) ** 2 + y**2 + z**2) - 0.4, np.hypot(x - 2.5, z - 0.1) - 0.3]
    )
    assert gaps.min(axis=0).max() < 1e-6  # OpenCASCADE's own curves of intersection are no better.
    assert np.quantile(gaps.min(axis=0), 0.9) < 1e-7


@pytest.mark.mpi
def test_a_rim_follows_the_pipe_and_stays_in_the_inlet(folder):
    pipe = write(
        folder / "a.geo", OCC + "Cylinder(1) = {0, 0, 0, 2, 0, 0, 1}; Mesh.MeshSizeMax = 0.6;"
    )
    ends = {"left": sdc.Control(where="x < 1e-9"), "right": sdc.Outflow(where="x > 2 - 1e-9")}
    for curve in ("auto", "y^2 + z^2 - 1"):
        case = duct(
            sdc.read_mesh(pipe),
            boundaries=ends | {"walls": sdc.Wall(where="otherwise", curve=curve)},
        )
        facets = sdc.refine(sdc.refine(case)).domain.facets()
        on_wall = np.abs(facets.normal[:, 0]) < 0.5
        np.testing.assert_allclose(
            np.linalg.norm(facets.corners[on_wall, :, 1:], axis=2), 1, atol=1e-12
        )
        np.testing.assert_allclose(np.abs(facets.corners[~on_wall, :, 0] - 1), 1, atol=1e-14)


@pytest.mark.slow
def test_a_spinning_ball_converges_on_any_refinement(folder):
    """With u = (8/r² − r) sin θ/7 around the axis, ‖∇u‖² is 8π/3 · 17/7 at unit speed."""
    control = sdc.Control(
        where="x^2 + y^2 + z^2 < 2",
        direction="tangential",
        linear_cost=("-y", "x", 0),
        curve="auto",
    )
    case = duct(
        sdc.read_mesh(write(folder / "a.geo", OCC + SHELL)),
        boundaries={
            "inner": control,
            "outer": sdc.Wall(where="otherwise", curve="x^2 + y^2 + z^2 - 4"),
        },
        objective=sdc.Dissipation(),
        regularization=sdc.H1(1.0),
    )
    exact = -4 * np.pi / 3 / (17 / 7 + 2)
    centres = case.domain.corners().mean(axis=1)
    uneven = sdc.refine(sdc.refine(case, np.flatnonzero(np.sin(9 * centres).prod(axis=1) > 0.2)))
    coarse, fine = (sdc.solve(own) for own in (case, uneven))
    errors = [abs(own.objective / exact - 1) for own in (coarse, fine)]
    assert errors[1] < errors[0] / 3.5 < 0.05
    assert fine.flux == pytest.approx({"inner": 0, "outer": 0}, abs=1e-13)


def test_only_an_unknown_surface_gets_a_notice(folder, caplog):
    def check(script, curve=None):
        caplog.clear()
        domain = sdc.read_mesh(write(folder / "a.geo", OCC + script))
        fixed = sdc.Control(where="otherwise", curve=curve, lower=(0, 0, 0), upper=(0, 0, 0))
        sdc.solve(duct(domain, boundaries={"all": fixed}))
        return caplog.text

    torus = "Torus(1) = {0, 0, 0, 2, 1}; Mesh.MeshSizeMax = 0.6;"
    notices = check(SHELL), check(torus, "none"), check(torus)
    if COMM.rank == 0:
        assert (notices[:2], "the faces stay flat" in notices[2]) == (("", ""), True)


def polygon(corners):
    count = len(corners)
    points = [f"Point({k + 1}) = {{{x}, {y}, 0, 4}};" for k, (x, y) in enumerate(corners)]
    lines = [f"Line({k + 1}) = {{{k + 1}, {(k + 1) % count + 1}}};" for k in range(count)]
    return "\n".join([*points, *lines, f"Curve Loop(1) = {{1:{count}}}; Plane Surface(1) = {{1}};"])


@pytest.mark.parametrize(
    "corners",
    [
        [(3, 0), (0, 1), (-3, 0), (0, -1)],
        [(1.3, 0), (0.6, 0.8), (-0.6, 0.8), (-1.3, 0), (-0.6, -0.8), (0.6, -0.8)],
        [(-1, 0), (0, 0), (1, 0.3), (2, 0.3), (2, 2), (-1, 2)],
    ],
    ids=["diamond", "hexagon", "ramp"],
)
def test_a_prism_with_one_strip_for_a_side_stays_as_it_is(folder, corners):
    script = polygon(corners) + "Extrude{0, 0, 3}{Surface{1}; Layers{6};}\n"
    shape = sdc.read_mesh(write(folder / "a.geo", script)).outline.shape
    assert not (shape.bent | shape.unexplained).any()


def test_a_short_cone_between_two_pipes_is_found(folder):
    section = polygon([(0, 0), (5, 0), (5, 0.5), (3, 0.5), (2.2, 1), (0, 1)])
    script = "Extrude{{1, 0, 0}, {0, 0, 0}, 2*Pi}{Surface{1};} Mesh.MeshSizeMax = 0.5;"
    domain = sdc.read_mesh(write(folder / "a.geo", OCC + section + script + "Delete{Surface{1};}"))
    case = sdc.Problem(domain, boundaries={"all": sdc.Wall(where="otherwise")})
    assert "all (cone, cylinder)" in describe_curves(case)
    x, y, z = vertices(sdc.refine(case)).T
    gaps = np.hypot(y, z) - np.interp(x, [2.2, 3], [1, 0.5])
    assert np.abs(gaps[(x > 1e-9) & (x < 5 - 1e-9)]).max() < 1e-4


BLOCK = """
Point(1) = {0, 0, 0, 0.5}; Extrude{1, 0, 0}{Point{1}; Layers{2};}
Extrude{0, 1, 0}{Curve{1}; Layers{2}; %s} v[] = Extrude{0, 0, 1}{Surface{5}; Layers{2}; %s};
Physical Surface("left", 1) = {v[5]}; Physical Surface("right", 2) = {v[3]};
Physical Surface("bottom", 3) = {5}; Physical Volume("fluid", 4) = {v[1]};
"""


@pytest.mark.parametrize(
    "cells", [("", "Recombine;"), ("Recombine;",) * 2], ids=["prisms", "hexahedra"]
)
def test_other_cells_are_cut_into_tetrahedra(folder, cells, caplog):
    domain = sdc.read_mesh(write(folder / "a.geo", BLOCK % cells))
    assert [line.split()[-1] for line in describe_groups(domain)] == ["1"] * 4
    assert domain.facets().area.sum() == pytest.approx(6)
    assert COMM.rank > 0 or "cut into tetrahedra" in caplog.text
    sides = {
        "left": sdc.Velocity(("4*z*(1 - z)", 0, 0)),
        "sides": sdc.Slip(where="abs(y - 0.5) > 0.49"),
    }
    assert sdc.solve(duct(domain, sides=sides)).uncontrolled.force["left"][0] == pytest.approx(-8)


def test_a_twisted_cell_is_refused(folder):
    corners = np.array(
        [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [0, 1, 1], [1, 1, 1]]
    )
    on_root(
        COMM,
        lambda: meshio.write(
            folder / "a.vtu", meshio.Mesh(1.0 * corners, [("hexahedron", [range(8)])])
        ),
    )
    with pytest.raises(sdc.InputError, match=r"hexahedron at \(0.5, 0.5, 0.5\) is too twisted"):
        sdc.read_mesh(folder / "a.vtu")


def test_each_format_gives_the_same_objective(folder):
    def objective(path, names):
        conditions = dict(zip([*names, "walls"], duct().boundaries.values()))
        return sdc.solve(duct(sdc.read_mesh(path), boundaries=conditions)).objective

    source, script = gmsh(folder, BLOCK % ("", ""), "-3 -order 2"), folder / "in.geo"
    expected = pytest.approx(objective(source, (1, 2, 3)), rel=1e-10)
    assert objective(script, ("left", "right", "bottom")) == expected
    mesh = meshio.read(gmsh(folder, BLOCK % ("", ""), "-3 -format msh22 -bin"))
    for ending in ("xdmf", "vtu", "vtk", "meshb", "med", "vol"):
        meshio.write(folder / f"a.{ending}", mesh)
        assert objective(folder / f"a.{ending}", (1, 2, 3)) == expected


def block(n, at, size=1.0):
    points, cells = boxes([np.linspace(0, size, n + 1)] * 3)
    return points + at, cells


@pytest.mark.parametrize("other", [block(1, (0.3, 0.3, 0.3), 0.2), block(2, (0.95, 0.1, 0.2))])
def test_volumes_that_overlap_are_refused(other):
    with pytest.raises(sdc.InputError, match=r"overlap at \("):
        together(block(2, (0, 0, 0)), other)


def test_volumes_that_touch_unjoined_are_refused():
    domain = together(block(2, (0, 0, 0)), block(3, (1, 0, 0)))
    with pytest.raises(sdc.InputError, match=r"touch unjoined at \(1, "):
        duct(domain, boundaries={"all": sdc.Control(where="otherwise")})
