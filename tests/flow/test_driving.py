"""Flows that are driven by pressures and flow rates, and flows with no control."""

import json
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from helpers import CASES, COMM, annulus, command, cube, duct, largest_gap, problem, rate, square
from opengl import needs_opengl

import stokes_dirichlet_control as sdc

ELEMENTS = ["two-grid", "taylor-hood"]
SQUARE_DUCT = 0.0351442537  # The rate for unit side, viscosity and pressure gradient.
WALLS = sdc.Wall(where="otherwise")


def plain(domain, left, right=None, **more):
    sides = {"left": left, "right": right or sdc.Outflow(), "walls": WALLS}
    return sdc.Problem(domain, boundaries=sides | more.pop("sides", {}), **more)


@pytest.mark.mpi
def test_pressures_drive_poiseuille_flow():
    ends = sdc.Pressure(20), sdc.Pressure(4)
    flow = sdc.solve(plain(square(), *ends, viscosity=2, element="taylor-hood"))
    assert largest_gap(flow.velocity, lambda x, y: (4 * y * (1 - y), 0)) < 1e-9
    assert largest_gap(flow.pressure, lambda x, y: (20 - 16 * x,)) < 1e-8
    assert flow.flux["right"] == pytest.approx(2 / 3)
    assert flow.force["walls"][0] == pytest.approx(16)
    assert sdc.estimate(flow).total < 1e-8


@pytest.mark.parametrize("element", ELEMENTS)
def test_a_pressure_that_varies_holds_water_still(element):
    depth = sdc.Pressure("9.81*(1 - y)")
    speeds = []
    for n in (4, 8):
        flow = sdc.solve(plain(square(n), depth, depth, force=(0, -9.81), element=element))
        speeds.append(largest_gap(flow.velocity, lambda x, y: (0, 0)))
    assert speeds[1] < max(1e-9, speeds[0] / 3)


@pytest.mark.parametrize("element", ELEMENTS)
def test_the_level_of_pressure_changes_no_control(element):
    open_end = sdc.solve(problem(element=element))
    raised = sdc.solve(problem(element=element, sides={"right": sdc.Pressure(1e5)}))
    assert raised.objective == pytest.approx(open_end.objective, rel=1e-8)
    assert sdc.estimate(raised).total == pytest.approx(sdc.estimate(open_end).total, rel=1e-6)
    assert raised.at((0.3, 0.4), "pressure") - open_end.at((0.3, 0.4), "pressure") == pytest.approx(
        1e5
    )


@pytest.mark.parametrize("method", ["direct", "iterative", "reference"])
def test_atmospheric_pressure_hides_no_small_drop(method):
    chip = cube((2, 2, 2), lambda points: 1e-4 * points)
    rates = [
        sdc.solve(
            plain(chip, sdc.Pressure(level + 0.01), sdc.Pressure(level), viscosity=1e-3),
            method=method,
        ).flux["right"]
        for level in (0, 101_325)
    ]
    assert rates[1] == pytest.approx(rates[0], rel=1e-7, abs=0)


@pytest.mark.parametrize("drive", ["inflow", "pressure"])
def test_square_duct_has_the_published_rate(drive):
    side, length, viscosity, drop = 1e-4, 2e-4, 1e-3, 50
    published = SQUARE_DUCT * side**4 * drop / length / viscosity
    inlet = sdc.Velocity(inflow=published) if drive == "inflow" else sdc.Pressure(drop)
    domain = cube((4, 8, 8), lambda points: points * (length, side, side))
    flow = sdc.solve(plain(domain, inlet, viscosity=viscosity))
    assert flow.flux["right"] == pytest.approx(published, rel=1e-3, abs=0)
    assert flow.force["walls"][0] == pytest.approx(drop * side**2, rel=5e-2, abs=0)
    assert flow.at((length / 2, side / 2, side / 2), "pressure") == pytest.approx(
        drop / 2, rel=1e-3
    )


@pytest.mark.mpi
@pytest.mark.parametrize("element", ELEMENTS)
@pytest.mark.parametrize("degrees", [0, 30])
def test_inflow_has_its_very_rate_on_every_level(element, degrees):
    sides = {"left": sdc.Velocity(inflow=0.3), "top": sdc.Wall(), "bottom": sdc.Control()}
    for level in sdc.adapt(problem(square(3, degrees), sides=sides, element=element), max_levels=4):
        assert level.solution.flux["left"] == pytest.approx(-0.3, rel=1e-13)


@pytest.mark.parametrize(
    ("top", "bottom", "speed"),
    [
        (sdc.Wall(), sdc.Wall(), lambda y: 12 * y * (1 - y)),
        (sdc.Wall(), sdc.Slip(), lambda y: 3 * (1 - y**2)),
        (sdc.Slip(), sdc.Slip(), lambda y: 2),
    ],
)
def test_developed_flow_knows_walls_from_planes_of_symmetry(top, bottom, speed):
    sides = {"left": sdc.Velocity(inflow=2), "right": sdc.Outflow(), "top": top, "bottom": bottom}
    flow = sdc.solve(sdc.Problem(square(), boundaries=sides, element="taylor-hood"))
    assert largest_gap(flow.velocity, lambda x, y: (speed(y), 0)) < 1e-9


@pytest.mark.mpi
@pytest.mark.parametrize("domain", [square, cube])
def test_rates_that_balance_need_no_outflow(domain):
    flow = sdc.solve(plain(domain(), sdc.Velocity(inflow=2e-9), sdc.Velocity(inflow=-2e-9)))
    assert flow.flux["right"] == pytest.approx(2e-9, rel=1e-12, abs=0)
    with pytest.raises(sdc.InputError, match="do not balance"):
        sdc.solve(plain(domain(), sdc.Velocity(inflow=2e-9), sdc.Velocity(inflow=-1.9e-9)))


def test_inflow_through_a_nearly_plane_opening():
    bent = cube((2, 3, 3), lambda p: p + np.outer(0.2 * p[:, 1] ** 2 + 0.5 * p[:, 2], (1, 0, 0)))
    assert sdc.solve(plain(bent, sdc.Velocity(inflow=3))).flux["right"] == pytest.approx(3)


def test_inflow_refuses_an_opening_that_is_not_plane():
    sides = {"inner": sdc.Velocity(inflow=1), "outer": sdc.Outflow()}
    with pytest.raises(sdc.InputError, match=r"boundary\.inner: .* needs a plane opening"):
        sdc.solve(sdc.Problem(annulus(), boundaries=sides))


@pytest.mark.parametrize("inlet", [sdc.Velocity(), sdc.Velocity((1, 0), inflow=1)])
def test_velocity_needs_a_value_or_a_rate(inlet):
    with pytest.raises(sdc.InputError, match=r"boundary\.left.*value.*inflow"):
        plain(square(), inlet)


def test_a_plain_flow_is_the_uncontrolled_one():
    without = sdc.solve(duct()).uncontrolled
    flow = sdc.solve(duct(sides={"bottom": sdc.Wall()}, regularization=None))
    assert flow.objective == pytest.approx(without.objective, rel=1e-8)
    assert flow.force["bottom"] == pytest.approx(without.force["bottom"], rel=1e-6)


@pytest.mark.parametrize(("element", "least"), [("two-grid", 0.45), ("taylor-hood", 0.85)])
def test_a_plain_flow_converges_adaptively_at_a_corner(element, least):
    exact = sdc.examples.corner(2).exact
    known = sdc.Exact(velocity=exact.velocity, pressure=exact.pressure)
    given = replace(
        sdc.examples.corner(2, element=element),
        boundaries={"all": sdc.Velocity(exact.velocity, where="otherwise")},
        objective=(),
        regularization=None,
        exact=known,
    )
    levels = list(islice(sdc.adapt(given, theta=0.5, max_dofs=4000), 3, None))
    assert rate([own.dofs for own in levels], [own.error["total"] for own in levels]) > least
    assert np.ptp(np.log2([own.estimator.total / own.error["total"] for own in levels])) < 1


@pytest.mark.mpi
@pytest.mark.parametrize("domain", [square, cube])
def test_a_plain_run_resumes_and_loads(folder, domain):
    flow = plain(domain(), sdc.Pressure(3), sides={"top": sdc.Velocity(inflow=0.1)})
    sdc.run(flow, folder, max_levels=1, plots=False)
    last = sdc.run(flow, folder, max_levels=2, plots=False, resume=True)
    assert sdc.load(folder).flux == last.flux
    assert len(json.loads((folder / "summary.json").read_text())["levels"]) == 2
    COMM.barrier()
    for changed in ({"left": sdc.Pressure(4)}, {"top": sdc.Velocity(inflow=0.2)}):
        with pytest.raises(sdc.InputError, match=f"boundary.{next(iter(changed))}"):
            other = replace(flow, boundaries=dict(flow.boundaries) | changed)
            sdc.run(other, folder, max_levels=3, plots=False, resume=True)


@needs_opengl
def test_the_command_solves_a_plain_flow(folder):
    (folder / "flow.toml").write_text(
        f"""
        mesh.file = "{CASES / "channel" / "mesh.msh"}"
        boundary.inlet = {{type = "velocity", inflow = 0.25}}
        boundary.outlet = {{type = "pressure", value = 120}}
        boundary.rest = {{type = "wall", where = "otherwise"}}
        adapt.max_levels = 2
        """
    )
    done = command("solve", folder / "flow.toml", "--out", folder / "out")
    assert (done.returncode, done.stderr) == (0, "")
    rows = {line.split()[0]: line.split()[1:] for line in done.stdout.splitlines() if line}
    assert [float(rows[part][0]) for part in ("inlet", "outlet", "rest")] == [-0.25, 0.25, 0]
    pictures = {path.stem for path in (folder / "out").glob("*.png")}
    assert pictures == {"flow", "pressure", "indicators", "mesh", "convergence", "wall-shear"}
