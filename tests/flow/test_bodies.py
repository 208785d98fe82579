"""Flows about an axis, and in a shallow layer."""

import json
from dataclasses import replace

import numpy as np
import pytest
from bodies import ball, ball_stream, pipe
from helpers import COMM, cube, problem, square
from opengl import needs_opengl
from scipy.special import jn_zeros

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control import quantity as q
from stokes_dirichlet_control.plot.scene import Scene
from stokes_dirichlet_control.support.parallel import on_root

pytestmark = pytest.mark.mpi
THROUGH = {"left": sdc.Velocity(inflow=2), "right": sdc.Outflow(), "top": sdc.Wall()}
DRAG = q.Force("inner", [1, 0])


def assert_covered(levels, truths, most=40):
    for name, truth in truths.items():
        readings = [level.solution.quantity[name] for level in levels[1:]]
        ratios = [own.error / max(abs(own.value - truth), 1e-300) for own in readings]
        assert min(ratios) > 1 and min(ratios) < most, (name, ratios)


@pytest.mark.quick
@pytest.mark.parametrize("method", ["direct", "iterative"])
@pytest.mark.parametrize("turn", [[[1, 0], [0, 1]], [[0, 1], [-1, 0]]], ids=["x", "y"])
def test_poiseuilles_flow_in_si_units(method, turn):
    """The second mesh lies on the negative side of its axis."""
    radius, rate, along = 1e-3, 2e-9, np.array(turn[0])
    domain = pipe(3, lambda x: x * [5 * radius, radius] @ turn, "xy"[along[1]], grading=1.5)
    quantities = {
        "drag": q.Force("top", along),
        "shear": q.Shear("top"),
        "heat": q.Power(),
        "work": q.Power(boundary="left"),
        "peak": q.Velocity(along, point=2 * radius * along),
        "mean": q.Velocity(along, boundary="right"),
    }
    sides = THROUGH | {"left": sdc.Velocity(inflow=rate)}
    fluid = {"viscosity": 1e-3, "density": 1e3, "element": "taylor-hood"}
    flow = sdc.solve(
        sdc.Problem(domain, boundaries=sides, quantities=quantities, **fluid), method=method
    )
    drop, area = 8e-3 * 5 * radius * rate / (np.pi * radius**4), np.pi * radius**2
    truths = [drop * area, drop / 10, drop * rate, drop * rate, 2 * rate / area, rate / area]
    assert [own.value for own in flow.quantity.values()] == pytest.approx(truths, rel=1e-8, abs=0)
    assert flow.flux == pytest.approx(
        {"left": -rate, "right": rate, "top": 0}, rel=1e-10, abs=1e-20
    )
    assert flow.mean_pressure["left"] == pytest.approx(drop)
    assert flow.force["top"] == pytest.approx(drop * area * along, rel=1e-8, abs=0)
    assert np.abs(flow.at(radius * np.sum(turn, 0), "wall_shear")).max() == pytest.approx(drop / 10)


@pytest.mark.parametrize("element", ["taylor-hood", "two-grid"])
@pytest.mark.parametrize("length", [0, 0.5])
def test_the_drag_of_a_ball_and_its_bar(element, length):
    drag = -8 * np.pi * ball_stream(length)[1]
    goal = replace(DRAG, accuracy=1e-4 if element == "taylor-hood" else 2e-3)
    inner = sdc.Slip(slip_length=length, curve="auto") if length else None
    quantities = {"drag": goal} | ({} if length else {"heat": q.Power()})
    levels = list(sdc.adapt(ball(inner, element=element, quantities=quantities)))
    assert levels[-1].stopped == "accuracy"
    assert_covered(levels, dict.fromkeys(quantities, drag))


def test_a_ball_feels_its_buoyancy_and_no_other_change():
    plain, heavy = (sdc.solve(ball(force=(g, 0), quantities={"drag": DRAG})) for g in (0, -1e3))
    gain = heavy.quantity["drag"].value - plain.quantity["drag"].value
    assert gain == pytest.approx(4e3 / 3 * np.pi, rel=1e-3)
    assert heavy.at([0, 2]) == pytest.approx(plain.at([0, 2]), rel=1e-9)


def test_a_swimmers_least_power():
    quantities = {"pull": replace(DRAG, lower=0, upper=0), "heat": q.Power(accuracy=1e-4)}
    skin = sdc.Control(direction="tangential", curve="auto")
    levels = list(sdc.adapt(ball(skin, quantities=quantities, objective=sdc.Quantity("heat"))))
    assert_covered(levels, {"heat": 45.26050541})


@pytest.mark.parametrize("norm", [sdc.Energy, sdc.H1, sdc.L2])
@pytest.mark.parametrize("direction", [None, "normal"])
def test_a_control_that_reaches_the_axis(norm, direction):
    """All methods find one optimum, and its bar covers the way to a finer mesh's."""
    bounds = {"lower": -0.9} if direction else {"upper": (0.9, 1)}
    sides = THROUGH | {"left": sdc.Control(direction=direction, **bounds)}
    arguments = {"objective": sdc.Tracking((1, "y")), "regularization": norm(3e-2)}
    case = sdc.Problem(pipe(), boundaries=sides, element="taylor-hood", **arguments)
    assert sdc.taylor_test(case).rates == pytest.approx(2, abs=1e-4)
    first, *others = (sdc.solve(case, method=m) for m in ("direct", "iterative", "reference"))
    assert [own.objective for own in others] == pytest.approx([first.objective] * 2, rel=1e-8)
    speed, across = first.at([0, 0])
    assert speed > 0.5 and abs(across) < 1e-12
    fine = sdc.solve(sdc.refine(sdc.refine(case)))
    assert 1 < first.objective_error / abs(first.objective - fine.objective) < 100


@pytest.mark.parametrize("norm", [sdc.Energy, sdc.H1, sdc.L2])
def test_the_penalties_are_those_of_the_whole_body(norm):
    """The control is (−2x, r). Its gradient has the square 6, and 5, 2 and 2 along the sides."""
    sides = dict.fromkeys(("left", "right", "top"), sdc.Control())
    case = sdc.Problem(
        pipe(),
        boundaries=sides,
        objective=sdc.Dissipation() + sdc.Tracking((0, 0)),
        regularization=norm(2),
    )
    terms = sdc.simulate(case, ("-2*x", "y")).terms
    squares = {sdc.Energy: 6, sdc.H1: 2 * 5 + 2 + 2, sdc.L2: 2 * (4 / 3 + 1) + 0.5 + 4.5}
    assert terms["regularization"] == pytest.approx(np.pi * squares[norm])
    assert terms["dissipation"] == pytest.approx(3 * np.pi)


def test_the_slowest_round_mode_of_a_can():
    box = sdc.Problem(
        pipe(6),
        boundaries={"left": sdc.Slip(), "right": sdc.Slip(), "top": sdc.Slip()},
        density=1,
        element="taylor-hood",
        quantities={"g": q.Growth()},
    )
    found = sdc.solve(box).quantity["g"]
    assert abs(found.value + jn_zeros(1, 1)[0] ** 2 + np.pi**2) < found.error < 0.05


def test_a_run_about_an_axis_is_stored_and_resumed(folder):
    case = ball(quantities={"drag": DRAG})
    sdc.run(case, folder / "cut", max_levels=2, plots=False)
    resumed = sdc.run(case, folder / "cut", max_levels=3, plots=False, resume=True)
    whole = sdc.run(case, folder / "whole", max_levels=3, plots=False)
    assert resumed.quantity["drag"].value == pytest.approx(whole.quantity["drag"].value, rel=1e-9)
    summary = on_root(COMM, lambda: json.loads((folder / "cut" / "summary.json").read_text()))
    assert summary["levels"][-1]["force"].keys() == {"inner", "outer"}
    scene = Scene.of(folder / "cut")
    assert scene.box == pytest.approx(np.array([[-3, -3], [3, 3]]), abs=0.02)
    assert len(scene.records) == 2 * whole.domain.cells


@needs_opengl
def test_the_picture_of_a_control_shows_both_halves():
    sides = THROUGH | {"top": sdc.Control(direction="normal")}
    case = sdc.Problem(
        pipe(), boundaries=sides, objective=sdc.Dissipation(), regularization=sdc.L2(1)
    )
    if plotter := sdc.plot.control(sdc.solve(case)):
        arrows = [mesh for mesh in plotter.meshes if "size" in mesh.point_data]
        assert arrows[0].bounds[2] == pytest.approx(-arrows[0].bounds[3])


def test_refusals():
    for words, call in {
        r"crosses its axis y = 0, up to \(\S+ -0.25\)": lambda: pipe(4, lambda x: x - [0, 0.25]),
        "mesh.axis: 'z' is unknown": lambda: pipe(axis="z"),
        "axis, which needs no": lambda: sdc.Problem(
            pipe(), boundaries=THROUGH | {"bottom": sdc.Slip()}
        ),
        "depth needs a plane mesh": lambda: sdc.Problem(pipe(), boundaries=THROUGH, depth=1),
        "plane mesh with no axis": lambda: sdc.Problem(cube(), boundaries={}, depth=1),
        "flow.depth must": lambda: problem(depth=0),
        "lift is zero": lambda: ball(quantities={"lift": q.Force("inner", [0, 1])}),
        "turn is zero": lambda: ball(quantities={"turn": q.Torque("inner", [0, 0])}),
    }.items():
        with pytest.raises(sdc.InputError, match=words):
            call()


def shallow_channel(depth, inlet, size=1e-4, **changes):
    """A square of this size in water, and its rate for a pressure of 1."""
    ticks = {"left": inlet, "right": sdc.Outflow(), "top": sdc.Wall(), "bottom": sdc.Wall()}
    arguments = {"viscosity": 1e-3, "depth": depth * size, "element": "taylor-hood"} | changes
    case = sdc.Problem(pipe(4, lambda x: size * x, None), boundaries=ticks, **arguments)
    half = np.sqrt(3) / depth
    return case, (depth * size) ** 3 / 12e-3 * (1 - np.tanh(half) / half)


@pytest.mark.parametrize("method", ["direct", "iterative"])
@pytest.mark.parametrize("depth", [1, 0.15, 0.01])
def test_a_shallow_channel_and_its_bars(depth, method):
    quantities = {
        "rate": q.Flux("right", accuracy=1e-3 if depth < 0.1 else 1e-5),
        "heat": q.Power(),
    }
    case, rate = shallow_channel(depth, sdc.Pressure(1), quantities=quantities)
    levels = list(sdc.adapt(case, method=method))
    assert levels[-1].stopped == "accuracy"
    assert_covered(levels, {"rate": rate, "heat": rate})


def test_the_developed_inflow_of_a_shallow_channel_is_flat():
    case, rate = shallow_channel(0.2, sdc.Velocity(inflow=1e-12))
    flow = sdc.solve(sdc.refine(sdc.refine(case)))
    assert flow.flux["right"] == pytest.approx(1e-12, rel=1e-12, abs=0)
    assert flow.mean_pressure["left"] == pytest.approx(1e-12 / rate, rel=1e-3)
    assert flow.at([0, 3e-5])[0] == pytest.approx(flow.at([0, 5e-5])[0], rel=0.01)


def test_floor_and_lid_hold_a_flow_that_slips_and_damp_its_modes():
    sides = {
        "left": sdc.Pressure(12),
        "right": sdc.Outflow(),
        "top": sdc.Slip(),
        "bottom": sdc.Slip(),
    }
    flow = sdc.solve(sdc.Problem(square(), boundaries=sides, depth=0.5))
    assert flow.flux["right"] == pytest.approx(0.5**3)
    walls = dict.fromkeys(sides, sdc.Wall())
    boxes = [
        sdc.Problem(square(), boundaries=walls, depth=d, density=2, element="taylor-hood")
        for d in (None, 0.5)
    ]
    deep, shallow = (sdc.modes(sdc.solve(box))[0].growth for box in boxes)
    assert shallow == pytest.approx(deep - 12 / 0.5**2 / 2)


@pytest.mark.parametrize("method", ["direct", "iterative"])
def test_a_control_along_a_slender_pipe(method):
    sides = {"left": sdc.Velocity(inflow=1), "right": sdc.Outflow(), "top": sdc.Control()}
    case = sdc.Problem(
        pipe(8, lambda x: x * [20, 1]),
        boundaries=sides,
        objective=sdc.Tracking((0.3, 0)),
        regularization=sdc.H1(1e-2),
    )
    fast, slow = (sdc.solve(case, method=each) for each in (method, "reference"))
    assert fast.objective == pytest.approx(slow.objective, rel=1e-8)
