"""Parts and regions by position, nested groups, and scaled meshes."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import COMM, INPUTS, needs_gmsh, problem, square, write_case

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.examples.meshing import squares
from stokes_dirichlet_control.mesh.triangulation import Triangulation, build_domain
from stokes_dirichlet_control.support.parallel import on_root

CONTROL = problem().boundaries["top"]
WAKE = sdc.Tracking((1, "x"), region="east")


def untagged(**changes):
    boundaries = {
        "walls": sdc.Wall(where="otherwise"),
        "actuator": replace(CONTROL, where="x < 1e-6 or y > 1 - 1e-6"),
        "outlet": sdc.Outflow(where=lambda x: np.isclose(x[0], 1)),
    }
    arguments = {"boundaries": boundaries, "regions": {"east": "x > 0.5"}, "objective": WAKE}
    return problem(build_domain(COMM, lambda: Triangulation(*squares(4))), **arguments | changes)


@pytest.mark.mpi
def test_where_gives_what_tags_give():
    runs = (sdc.adapt(case, max_levels=4) for case in (untagged(), problem(objective=WAKE)))
    for named, tagged in zip(*runs, strict=True):
        assert named.dofs == tagged.dofs
        assert named.objective == pytest.approx(tagged.objective, rel=1e-10)
    assert named.solution.force["walls"] == pytest.approx(tagged.solution.force["bottom"])


def actuator_span(case):
    x = sdc.solve(case).control_nodes.points[:, 0]
    return x.min(), x.max()


@pytest.mark.mpi
def test_refinement_and_resuming_do_not_move_a_part(folder):
    patch = {
        "top": sdc.Wall(),
        "left": sdc.Wall(),
        "slot": sdc.Control(where="y > 0.99 and 0.3 < x < 0.7"),
    }
    case = problem(sides=patch, regions={"east": "x > 0.4"}, objective=WAKE)
    finer = sdc.refine(sdc.refine(case))
    assert actuator_span(finer) == (0.25 + 1 / 32, 0.75 - 1 / 32)
    sdc.run(case, folder, theta=1, max_levels=2, plots=False)
    resumed = sdc.run(case, folder, theta=1, max_levels=3, plots=False, resume=True)
    assert resumed.objective == pytest.approx(sdc.solve(finer).objective, rel=1e-10)
    assert "slot" in sdc.load(folder).domain.boundaries


def test_a_variant_sees_its_own_where_and_the_groups_of_the_mesh():
    case = problem(
        sides={
            "left": sdc.Wall(),
            "top": sdc.Control(where="y > 0.99 and x < 0.5"),
            "rest": sdc.Wall(where="otherwise"),
        }
    )
    assert actuator_span(case) == (0.125, 0.375)
    for where, span in (("y > 0.99 and x > 0.5", (0.625, 0.875)), (None, (0.125, 0.875))):
        variant = replace(case, boundaries=case.boundaries | {"top": sdc.Control(where=where)})
        assert actuator_span(variant) == span


def test_the_inner_part_wins_and_where_wins_across_groups():
    boundaries = {
        "all": sdc.Wall(where="x > -1"),
        "right": sdc.Outflow(),
        "left": sdc.Velocity(("y*(1 - y)", 0)),
        "top": sdc.Slip(),
        "slots": sdc.Control(where="0.25 < x < 0.5"),
    }
    solution = sdc.solve(problem(boundaries=boundaries))
    assert solution.control_nodes.points.tolist() == [[0.375, 0], [0.375, 1]]
    assert solution.flux["all"] == 0 == pytest.approx(sum(solution.flux.values()), abs=1e-12)
    assert solution.flux["right"] > 0.1


@needs_gmsh
def test_nested_groups():
    solution = sdc.solve(sdc.read_problem(INPUTS / "nested-groups" / "case.toml"))
    assert solution.objective == pytest.approx(2.71033311, rel=1e-8)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("sides", "message"),
    [
        ({"a": sdc.Wall(where="x > 1")}, r"boundary.a.where: no edge.* from \(0, 0\) to \(1, 1\)"),
        ({"a": sdc.Wall(where="x")}, "boundary.a.where must compare"),
        ({"a": sdc.Wall(where="x == 0")}, r"write abs\(x - 1\)"),
        ({"a": sdc.Wall(where="x and y < 1")}, "'and' needs comparisons"),
        ({"a": sdc.Wall(where=3)}, "must be a comparison"),
        ({"a": sdc.Wall(where=lambda x: x[0])}, "true or false for each point"),
        ({"a": sdc.Slip(where="y < 1e-9")}, "boundary.bottom and boundary.a give different"),
        ({"a": sdc.Slip(where="0.1 < x < 0.5"), "b": sdc.Wall(where="0.3 < x < 0.7")}, "different"),
        ({"a": sdc.Control(where="otherwise")}, "boundary.a: other parts take all"),
        (dict.fromkeys("ab", sdc.Wall(where="Otherwise")), "both have"),
    ],
)
def test_mistake_is_named(sides, message):
    with pytest.raises(sdc.InputError, match=message):
        problem(square(), sides=sides)


@pytest.mark.mpi
def test_an_empty_region_is_refused():
    with pytest.raises(sdc.InputError, match=r"region\.east\.where: no cell"):
        untagged(regions={"east": "not x < 2"})


def test_formulas_see_the_scaled_mesh(folder):
    def objective(extra, **changes):
        path = on_root(COMM, lambda: write_case(folder, extra, **changes))
        case = sdc.read_problem(path)
        return sdc.solve(replace(case, force=(0, 0))).objective

    in_millimetres = {
        "[flow]": 'scale = "1e-3"\n[flow]',
        "4*y*(1 - y)": "4e3*y*(1 - 1e3*y)",
        "-0.2*x": "-200*x",
        "2*y": "2e3*y",
        "rho = 0.001": "rho = 1e-9",
    }
    scaled = objective('[region.wake]\nwhere = "x > 2e-3"', **in_millimetres)
    assert scaled == pytest.approx(1e-6 * objective('[region.wake]\nwhere = "x > 2"'), rel=1e-9)
