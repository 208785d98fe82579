"""A velocity from a table."""

from dataclasses import replace

import numpy as np
import pytest
from bodies import pipe
from helpers import COMM, ROOT, annulus, cube, problem, square

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control import quantity as q
from stokes_dirichlet_control.results.files.csv_files import control_text
from stokes_dirichlet_control.support.parallel import on_root

pytestmark = pytest.mark.mpi


def profile(y, speed=lambda y: 6 * y * (1 - y), x=0.0):
    return sdc.Measurements(np.c_[x + 0 * y, y], np.c_[speed(y), 0 * y])


def channel(table, domain=None, **changes):
    sides = {"left": sdc.Velocity(table), "right": sdc.Outflow()}
    sides["rest"] = sdc.Wall(where="otherwise")
    return sdc.Problem(domain or square(7), boundaries=sides, element="taylor-hood", **changes)


def written(folder, text):
    on_root(COMM, lambda: (folder / "rows.csv").write_text(text))
    return COMM.bcast(folder / "rows.csv")


@pytest.mark.parametrize(
    "rows",
    [
        np.linspace(0, 1, 21),
        np.linspace(0, 1, 6),
        np.linspace(0, 1, 41)[1::2],
        np.random.default_rng(0).permutation(np.linspace(0, 1, 60) ** 2),
        np.delete(np.linspace(-0.5, 1.5, 101), [33, 34, 35]),
    ],
    ids=["even", "no row at the peak", "short", "graded", "long"],
)
def test_a_parabola_gives_its_rate_and_pressure(rows, caplog):
    flow = sdc.solve(channel(profile(rows)))
    assert flow.flux["right"] == pytest.approx(1, rel=1e-6)
    assert flow.mean_pressure["left"] == pytest.approx(12, rel=1e-5)
    assert not caplog.messages


@pytest.mark.parametrize(
    "rows",
    [np.linspace(-0.33, 1.33, 20), np.linspace(2e-4, 1 - 2e-4, 11)],
    ids=["beyond", "rounded"],
)
def test_zeros_at_a_wall_make_no_kink(rows, caplog):
    table = profile(rows, lambda y: np.where(abs(y - 0.5) < 0.499, 6 * y * (1 - y), 0))
    assert sdc.solve(channel(table)).flux["right"] == pytest.approx(1, rel=1e-6)
    assert not caplog.messages


def test_a_plug_does_not_overshoot():
    flow = sdc.solve(channel(profile(np.linspace(0.01, 0.99, 8), np.ones_like), square(20)))
    assert [flow.at([0, y])[0] for y in np.linspace(0.05, 0.95, 19)] == pytest.approx([1] * 19)


def test_only_the_nearest_layer_of_a_whole_field_counts():
    x, y = np.mgrid[0.01:0.5:25j, 0:1:51j].reshape(2, -1)
    field = profile(y, lambda y: 6 * y * (1 - y) * (0.99 + x), x)
    assert sdc.solve(channel(field)).flux["right"] == pytest.approx(1, rel=1e-4)


def test_a_stretched_grid_on_a_chips_inlet():
    y, z = np.mgrid[0:1:21j, 0:1:21j].reshape(2, -1)
    sizes, speed = np.array([4e-4, 2e-4, 3e-5]), 36e-3 * y * (1 - y) * z * (1 - z)
    table = sdc.Measurements(np.c_[0 * y, y, z] * sizes, np.outer(speed, [1, 0, 0]))
    formula = ("36e-3*(y/2e-4)*(1 - y/2e-4)*(z/3e-5)*(1 - z/3e-5)", 0, 0)
    domain = cube((2, 7, 3), lambda x: x * sizes)
    found, wanted = (sdc.solve(channel(value, domain)).flux["right"] for value in (table, formula))
    assert found == pytest.approx(wanted, rel=2e-4, abs=0)


def test_rows_on_a_circle_serve_every_level_and_the_bar_covers():
    angles = np.linspace(0, 2 * np.pi, 200, endpoint=False)
    x, y = np.cos(angles), np.sin(angles)
    table = sdc.Measurements(np.c_[x, y], np.c_[-y, x])
    sides = {"inner": sdc.Velocity(table, curve="auto"), "outer": sdc.Wall(curve="auto")}
    torque = {"torque": q.Torque("inner", [0, 0], accuracy=1e-3)}
    case = sdc.Problem(annulus(), boundaries=sides, quantities=torque, element="taylor-hood")
    for level in sdc.adapt(case):
        found = level.solution.quantity["torque"]
        assert abs(found.value + 16 * np.pi / 3) < found.error
    assert level.stopped == "accuracy"


def test_a_table_converges_to_its_formula_about_an_axis():
    table = profile(np.linspace(0, 1, 400), lambda y: np.cos(np.pi * y / 2))
    case = channel(table, pipe(2), density=5, quantities={"rate": q.Flux("right")})
    levels = [own.solution.quantity["rate"] for own in sdc.adapt(case, theta=1, max_levels=4)]
    errors = np.array([abs(own.value - 4 + 8 / np.pi) for own in levels])
    assert (errors[1:] < errors[:-1] / 8).all() and (errors < [own.error for own in levels]).all()


def test_no_flow_leaves_the_axis(caplog):
    y = np.linspace(0, 1, 11)
    table = sdc.Measurements(np.c_[0 * y, y], np.c_[2 - 2 * y**2, 0 * y - 0.03 * (y < 1)])
    assert sdc.solve(channel(table, pipe(4))).flux["right"] == pytest.approx(np.pi, rel=1e-6)
    assert not caplog.messages


@pytest.mark.parametrize(
    "y",
    [np.linspace(-1, 1, 21), np.linspace(-0.97, 0.99, 20), np.linspace(-1, -0.05, 12)],
    ids=["even", "staggered", "far half"],
)
def test_a_table_across_the_axis_is_the_mean_of_its_halves(y, caplog):
    skew = 0.1 * y * (1 - y**2) * (y.max() > 0)
    table = sdc.Measurements(np.c_[0 * y, y], np.c_[2 - 2 * y**2 + skew, y * (1 - y**2)])
    flow = sdc.solve(channel(table, pipe(4)))
    assert flow.flux["right"] == pytest.approx(np.pi, rel=1e-4)
    assert flow.at([0, 0.5]) == pytest.approx([1.5, 0.375], abs=1e-3)
    assert not caplog.messages


@pytest.mark.parametrize(
    ("domain", "controls", "others"),
    [
        (square, {"top": sdc.Control(upper=(0.2, 0.2))}, {}),
        (square, {"top": sdc.Control()}, {"left": sdc.Velocity(("y", 0))}),
        (square, {"top": sdc.Control(), "left": sdc.Control()}, {"bottom": sdc.Slip()}),
        (square, {"top": sdc.Control(profile=("x*(1 - x)", 0))}, {}),
        (square, {"bent": sdc.Control(direction="normal", where="y > x")}, {}),
        (pipe, {"left": sdc.Control()}, {}),
        (annulus, {"inner": sdc.Control(direction="tangential", curve="auto")}, {}),
        (cube, {"top": sdc.Control(), "left": sdc.Control()}, {}),
        (cube, {"bent": sdc.Control(direction="normal", where="z > x")}, {}),
    ],
)
def test_a_control_given_back_gives_the_same_flow(domain, controls, others, tmp_path):
    outlet = {} if domain is annulus else {"right": sdc.Outflow()}
    sides = controls | others | outlet | {"rest": sdc.Wall(where="otherwise")}
    target = sdc.Tracking(("1 + y", "x*y - x", "x")[: (domain := domain()).dim])
    case = sdc.Problem(domain, boundaries=sides, objective=target, regularization=sdc.H1(1e-3))
    optimum = sdc.solve(case)
    table = sdc.Measurements(file=written(tmp_path, control_text(optimum.control_nodes)))
    given = {n: sdc.Velocity(table, curve=c.curve, where=c.where) for n, c in controls.items()}
    flow = sdc.solve(plain := replace(case, boundaries=sides | given, regularization=None))
    assert flow.velocity.x.array == pytest.approx(optimum.velocity.x.array, abs=1e-9)
    finer = sdc.solve(sdc.refine(plain))
    assert finer.terms["tracking"] == pytest.approx(optimum.terms["tracking"], rel=0.25)


def test_a_file_with_one_component_in_millimetres(tmp_path, caplog):
    rows = "".join(f"{y},{y * (10 - y)}\n" for y in range(11))
    file = written(tmp_path, f"y [mm],u [mm/s]\n{rows}")
    table = sdc.Measurements(file=file, scale=1e-3, origin=(0, 0))
    flow = sdc.solve(channel(table, pipe(5, lambda x: x / 100, None)))
    assert flow.flux["right"] == pytest.approx(1e-3 / 6) and not caplog.messages


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (profile(np.linspace(0, 0.6, 13)), r"left.value: .*not cover.* At \(0, 1\).* 0.4 away"),
        (profile(np.r_[0:0.2:9j, 0.8:1:9j]), r"not cover.* At \(0, 0.5\)"),
        (profile(np.array([0.5])), "not cover"),
        (profile(np.linspace(0, 1, 11), x=0.5), r"no row .* The nearest is at \(0.5, "),
        (profile(np.array([0, 0.5, 0.5, 1]), np.cumsum), r"two different .* at \(0, 0.5\)"),
        (sdc.Measurements(file="none.csv"), "left.value, in none.csv: there is no such file"),
    ],
)
def test_refusals(table, words):
    with pytest.raises(sdc.InputError, match=words):
        sdc.solve(channel(table))


def test_a_problem_file_finds_its_table_beside_it(tmp_path):
    folder = written(tmp_path, "s,t,speed\n0,0,2\n0,1,2\n").parent
    text = f"""
        mesh.file = "{(ROOT / "demos" / "channel.msh").as_posix()}"
        boundary.rest = {{where = "otherwise", type = "slip"}}
        boundary.out = {{where = "x > 3.999", type = "outflow"}}
        [boundary.in]
        where = "x < 1e-9"
        type = "velocity"
        value = {{file = "rows.csv", columns = {{x = "s", y = "t", u = "speed"}}}}
    """
    on_root(COMM, lambda: (folder / "case.toml").write_text(text))
    assert sdc.solve(sdc.read_problem(folder / "case.toml")).flux["out"] == pytest.approx(1)


def test_a_velocity_goes_before_a_control_in_the_same_file(tmp_path):
    """As in a table that ParaView saves of a result."""
    text = "x,y,control:0,control:1,velocity:0,velocity:1\n0.5,0.5,1,2,3,4\n"
    case = problem(objective=sdc.Measurements(file=written(tmp_path, text)))
    assert case.statement.measured_terms[0].samples.values.tolist() == [[3, 4]]


def test_a_table_keeps_the_zeros_that_a_fit_drops(folder):
    rows = "".join(f"0,{y / 20},{int(y > 9)},0\n" for y in range(21))
    on_root(COMM, lambda: (folder / "masked.csv").write_text(f"x,y,u,v\n{rows}"))
    both = sdc.Measurements(file=folder / "masked.csv")
    stated = problem(sides={"left": sdc.Velocity(both)}, objective=both).statement
    (inlet,) = (part for part in stated.parts if part.name == "left")
    assert len(inlet.data["value"].samples.points) == 21
    assert len(stated.measured_terms[0].samples.points) == 11
