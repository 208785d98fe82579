"""Marking, refinement, and what must follow the mesh."""

from dataclasses import replace

import dolfinx.mesh
import numpy as np
import pytest
import ufl
from dolfinx import fem
from helpers import CASES, COMM, annulus, gathered, problem, square
from mpi4py import MPI

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.examples.meshing import squares, the_rest, with_groups
from stokes_dirichlet_control.flow.discretization.spaces import Spaces
from stokes_dirichlet_control.mesh.groups import find_group, in_group
from stokes_dirichlet_control.mesh.simplex import edge_lengths, signed_volumes
from stokes_dirichlet_control.mesh.triangulation import build_domain


def smallest_angle(domain):
    corners = gathered(domain.corners())
    lengths = np.sort(edge_lengths(corners), axis=1)
    return np.degrees(
        np.arcsin(2 * abs(signed_volumes(corners)) / lengths[:, 1:].prod(axis=1))
    ).min()


@pytest.mark.mpi
@pytest.mark.quick
def test_marking_takes_a_smallest_set():
    domain = square(8)
    values = np.exp(9 * domain.corners().mean(axis=1) @ [0.61, 0.39 * np.pi])
    marked = gathered(values[sdc.mark(Spaces(domain, "two-grid").cellwise(values), 0.6)])
    descending = -np.sort(-gathered(values))
    count = np.searchsorted(np.cumsum(descending), 0.6 * descending.sum()) + 1
    assert sorted(marked) == sorted(descending[:count])


@pytest.mark.mpi
def test_tied_indicators_are_marked_alike():
    domain = square()
    x = domain.corners().mean(axis=1)[:, 0]
    values = np.where(x > 0.5, 1 + 1e-12 * x, 1e-3)
    marked = sdc.mark(Spaces(domain, "two-grid").cellwise(values), 0.1)
    assert marked.tolist() == np.flatnonzero(x > 0.5).tolist()


def isosceles(comm):
    """Tall triangles, each with two longest edges."""
    points, triangles = squares(4)
    mesh = with_groups(points, triangles, {"bottom": lambda x, y: y == 0, "left": the_rest})
    points[:] = points @ [[1, 0], [-0.5, 2]]
    boundaries = {"bottom": sdc.Wall(), "left": sdc.Control()}
    return problem(build_domain(comm, lambda: mesh), boundaries=boundaries)


@pytest.mark.mpi
@pytest.mark.parametrize(
    "make",
    [
        lambda comm: sdc.read_problem(CASES / "channel" / "case.toml", comm=comm),
        lambda comm: sdc.examples.cylinder(2.0, comm=comm),
        isosceles,
    ],
    ids=["channel", "curved", "tied edges"],
)
def test_path_does_not_depend_on_the_rank_count(make):
    alone, together = (list(sdc.adapt(make(comm), max_levels=7)) for comm in (MPI.COMM_SELF, COMM))
    assert [level.dofs for level in together] == [level.dofs for level in alone]
    assert together[-1].objective == pytest.approx(alone[-1].objective, rel=1e-10)
    last = together[-1].solution.domain
    assert last.owned <= 1.2 * last.cells / COMM.size


def test_thirty_refinements_at_a_corner_keep_shape_and_groups():
    case = sdc.read_problem(CASES / "channel" / "case.toml")
    first_angle, first_lengths = smallest_angle(case.domain), None
    for _ in range(30):
        domain, corners = case.domain, case.domain.corners()
        facets = domain.facets()
        labels, lengths = facets.label[facets.own], facets.area[facets.own]
        sizes = [lengths[in_group(labels, group)].sum() for group in domain.boundary_groups]
        wake = in_group(
            domain.marks["region"][: domain.owned], find_group("", domain.region_groups, "wake")
        )
        sizes = COMM.allreduce(np.r_[sizes, abs(signed_volumes(corners))[wake].sum()])
        first_lengths = sizes if first_lengths is None else first_lengths
        np.testing.assert_allclose(sizes, first_lengths, rtol=1e-13)
        case = sdc.refine(case, np.flatnonzero(~corners.any(axis=2).all(axis=1)))
    assert smallest_angle(case.domain) >= first_angle / 2
    assert edge_lengths(gathered(case.domain.corners())).min() < 1e-5
    assert sdc.solve(case).optimality <= 1e-9


@pytest.mark.mpi
def test_refinement_leaves_the_old_problem_as_it_was():
    case = problem()
    before = case.domain.corners()
    assert sdc.refine(case, np.arange(case.domain.owned)).domain.cells == 64
    assert sdc.refine(case).domain.cells == 128
    assert sdc.refine(case, []).domain.cells == 32
    np.testing.assert_array_equal(case.domain.corners(), before)


def test_limits():
    assert [level.stopped for level in sdc.adapt(problem(), max_levels=2)] == [None, "max_levels"]
    *_, before, last = sdc.adapt(problem(), max_dofs=600, tolerance=1e-9)
    assert (before.dofs < 600 <= last.dofs, last.stopped) == (True, "max_dofs")
    *_, before, last = sdc.adapt(problem(), tolerance=2.5)
    assert (before.estimator.total > 2.5 >= last.estimator.total, last.stopped) == (
        True,
        "tolerance",
    )
    (only,) = sdc.adapt(problem(objective=sdc.Dissipation()))
    assert (only.objective, only.estimator.total, only.stopped) == (0, 0, "tolerance")


def test_a_jump_in_the_data_does_not_trap_the_loop(caplog):
    cavity = problem(sides={"top": sdc.Velocity((1, 0)), "right": sdc.Wall()})
    *_, last = sdc.adapt(cavity, theta=0.6, max_dofs=16_000)
    assert last.stopped == "max_dofs"
    assert edge_lengths(gathered(last.solution.domain.corners())).min() > 1e-11
    assert COMM.rank > 0 or "boundary.top: the velocity jumps at" in caplog.text


@pytest.mark.quick
def test_each_level_starts_from_the_last():
    *_, last = sdc.adapt(problem(square(32)), max_levels=4)
    cold = sdc.solve(last.solution.problem)
    assert last.solution.iterations <= cold.iterations - 2
    np.testing.assert_allclose(
        last.solution.control_nodes.control, cold.control_nodes.control, atol=1e-7
    )


def test_a_start_from_another_problem_does_not_change_the_result():
    start = sdc.solve(problem(square(3), regularization=sdc.Energy(1e-7)))
    warm, cold = sdc.solve(problem(), start=start), sdc.solve(problem())
    np.testing.assert_allclose(warm.control_nodes.control, cold.control_nodes.control, atol=1e-7)


@pytest.mark.mpi
def test_functions_on_a_users_mesh_follow_refinement():
    mesh = dolfinx.mesh.create_unit_square(COMM, 4, 4, ghost_mode=dolfinx.mesh.GhostMode.none)
    measured = fem.Function(fem.functionspace(mesh, ("P", 2, (2,))))
    measured.interpolate(lambda x: (1 + x[1] - 2 * x[0] ** 2, 4 * x[0] * x[1] - 1))
    step = fem.Function(fem.functionspace(mesh, ("DG", 0)))
    step.interpolate(lambda x: 1.0 * (x[0] > 0.5))
    left = dolfinx.mesh.locate_entities_boundary(mesh, 1, lambda x: x[0] == 0)
    sides = {
        "left": left,
        "right": lambda x: x[0] == 1,
        "bottom": lambda x: x[1] == 0,
        "top": lambda x: x[1] == 1,
    }
    size = fem.Constant(mesh, 2.0)
    given = problem(
        sdc.wrap_mesh(mesh, boundaries=sides),
        objective=sdc.Tracking(measured),
        force=lambda x: (size * step * x[1], 0),
    )
    written = problem(force=("where(x > 0.5, 2*y, 0)", 0))
    for first, second in zip(sdc.adapt(given, max_levels=4), sdc.adapt(written, max_levels=4)):
        assert first.dofs == second.dofs
        assert first.objective == pytest.approx(second.objective, rel=1e-10)


def test_a_computed_flow_is_recovered_as_a_target():
    first = sdc.solve(problem())
    again = replace(
        first.problem, objective=sdc.Tracking(first.velocity), regularization=sdc.Energy(1e-12)
    )
    np.testing.assert_allclose(
        sdc.solve(again).control_nodes.control, first.control_nodes.control, atol=1e-6
    )


@pytest.mark.mpi
def test_mesh_tags_become_numbered_groups():
    mesh = dolfinx.mesh.create_unit_square(COMM, 4, 4)
    mesh.topology.create_connectivity(1, 2)
    edges = dolfinx.mesh.exterior_facet_indices(mesh.topology)
    x, y, _ = dolfinx.mesh.compute_midpoints(mesh, 1, edges).T
    tags = dolfinx.mesh.meshtags(
        mesh, 1, edges, np.select([y == 0, x == 1], [1, 2], 3).astype(np.int32)
    )
    domain = sdc.wrap_mesh(mesh, boundaries=tags, regions={"east": lambda x: x[0] >= 0.5})
    plain = problem(objective=sdc.Tracking(lambda x: (ufl.sin(x[1]), 0), region="east"))
    tagged = replace(
        plain,
        domain=domain,
        boundaries={1: sdc.Wall(), "2": sdc.Outflow(), 3: plain.boundaries["top"]},
    )
    assert sdc.solve(tagged).objective == pytest.approx(sdc.solve(plain).objective, rel=1e-11)


def ring_problem(domain, curve="x^2 + y^2 - 1"):
    return problem(domain, boundaries={"inner": sdc.Control(curve=curve), "outer": sdc.Wall()})


def boundary_layer():
    """An octagon inside cells that are far thinner than the gap between it and its circle."""
    radii, angles = np.r_[1, 1.002, 1.01, 1.05, 1.3, 2], np.arange(8) * np.pi / 4
    points = (radii[:, None, None] * np.c_[np.cos(angles), np.sin(angles)]).reshape(-1, 2)
    a = np.arange(40)
    b = a - a % 8 + (a + 1) % 8
    triangles = np.r_[np.c_[a, a + 8, b + 8], np.c_[a, b + 8, b]]
    groups = {"inner": lambda x, y: np.hypot(x, y) < 1, "outer": the_rest}
    return build_domain(COMM, lambda: with_groups(points, triangles, groups))


@pytest.mark.mpi
@pytest.mark.parametrize("make", [annulus, boundary_layer])
def test_new_vertices_reach_the_curve_and_no_cell_inverts(make):
    case = ring_problem(make())
    for _ in range(2):
        case = sdc.refine(case)
        case = sdc.refine(case, np.flatnonzero(case.domain.corners().mean(axis=1)[:, 0] > 0))
    domain = case.domain
    ends = domain.facets().corners
    radii = np.linalg.norm(ends, axis=2)
    np.testing.assert_allclose(radii[radii < 1.2], 1, atol=1e-13)
    # If a cell had turned over, the cells would cover more than the boundary encloses.
    fans = abs(signed_volumes(np.pad(ends, ((0, 0), (1, 0), (0, 0)))))
    enclosed = fans @ np.where(radii[:, 0] < 1.2, -1, 1)
    assert abs(signed_volumes(gathered(domain.corners()))).sum() == pytest.approx(
        enclosed, rel=1e-12
    )


@pytest.mark.mpi
def test_a_curve_far_from_its_part_is_refused():
    for curve in ("x^2 + y^2 - 2", "x^2 + y^2 + 1", 3):
        with pytest.raises(sdc.InputError, match=r"boundary\.inner\.curve: its zero set"):
            sdc.solve(ring_problem(annulus(), curve))
