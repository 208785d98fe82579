"""What commit cb95903 released, and what version 0.2 added. Later releases never take from it.

Nothing in this file is ever changed to make a test pass.
"""

import inspect
import json
import shutil
from operator import attrgetter

import pytest
from helpers import CASES, problem

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.cli import main

LIMITS = "theta=0.3, tolerance=None, max_dofs=None, max_levels=None, method=..."
TERM = "region=None, weight=1.0"
# A default of ... may change its spelling. `test_defaults_keep_their_meaning` holds what it does.
CALLS = {
    "read_mesh": "path, *, region=None, facets=None, comm=...",
    "wrap_mesh": "mesh, *, boundaries=None, regions=None",
    "read_problem": "path, *, comm=...",
    "Problem": "domain, *, boundaries, objective, regularization, viscosity=1.0, force=..., "
    "element=..., exact=None",
    **dict.fromkeys(["Wall", "Outflow", "Slip"], "*, curve=None"),
    "Velocity": "value, *, curve=None",
    "Control": "*, lower=None, upper=None, linear_cost=None, direction=None, curve=None",
    "Tracking": f"target, *, {TERM}",
    "Quadratic": f"density, *, {TERM}",
    **dict.fromkeys(["Dissipation", "Vorticity"], f"*, {TERM}"),
    **dict.fromkeys(["Energy", "L2", "H1"], "rho, *, reference=..."),
    "Exact": "*, control=None, velocity=None, pressure=None, adjoint_velocity=None, "
    "adjoint_pressure=None",
    "solve": "problem, *, method=..., start=None",
    "estimate": "solution, *, contact=True",
    "mark": "estimator, theta=0.3",
    "refine": "problem, cells=None",
    "measure_error": "solution",
    "adapt": f"problem, *, {LIMITS}",
    "run": f"problem, out, *, {LIMITS}, fields=True, plots=True, resume=False, overwrite=False, "
    "on_level=None",
    "load": "folder, *, comm=...",
    "taylor_test": "problem, *, seed=0",
    **{
        f"examples.{name}": "n=4, *, element='two-grid', comm=..."
        for name in ("smooth", "lshape", "corner", "contact")
    },
    "examples.cylinder": "size=1.0, *, element='taylor-hood', comm=...",
    "examples.bluff_body": "size=0.025, *, element='taylor-hood', comm=...",
    **{
        f"plot.{name}": "source"
        for name in ("flow", "pressure", "adjoint", "control", "indicators", "mesh")
    },
    **dict.fromkeys(["plot.convergence", "plot.control_profile"], "source"),
}
PLOTS = "flow pressure adjoint control indicators mesh convergence control_profile measurements"
PART = "curve=None, where=None"
ADDED_CALLS = {
    "read_mesh": "path, *, region=None, facets=None, scale=..., comm=...",
    "Problem": "domain, *, boundaries, objective=..., regularization=None, regions=..., "
    "density=0.0",
    **dict.fromkeys(["Wall", "Outflow", "Slip"], f"*, {PART}"),
    "Velocity": f"value=None, *, inflow=None, {PART}",
    "Pressure": f"value, *, {PART}",
    "Control": f"*, profile=None, flux=None, {PART}",
    "Flux": "boundary, target, *, weight=1.0",
    **dict.fromkeys(["Energy", "L2", "H1"], "rho=None, *, relative=None"),
    "adapt": "problem, *, accuracy=None",
    "run": "problem, out, *, accuracy=None",
    "Measurements": "points=None, values=None, *, file=None, columns=None, scale=None, "
    "velocity_scale=None, origin=None, zeros=None, weight=1.0",
    **{f"plot.{name}": "source, *, width=None" for name in PLOTS.split()},
    "sweep": "problem, rho=None, *, relative=None, method='auto'",
    "simulate": "problem, control=None, *, method='auto'",
    "ReducedObjective": "problem, *, method='auto'",
    "ReducedObjective.flow": "self, x",
    "ReducedObjective.vector": "self, control",
    "Flow.at": "self, points, field='velocity'",
    "Flow.dx": "self, region=None",
    "Flow.ds": "self, part=None",
    "examples.contact_3d": "n=4, *, element='taylor-hood', comm=...",
    "examples.step_3d": "n=2, *, element='taylor-hood', comm=...",
    "examples.suction": "n=3, *, element='taylor-hood', comm=...",
    "examples.schaefer_turek": "size=0.04, *, element='taylor-hood', comm=...",
}
FLOW = "velocity pressure objective terms flux force"
ATTRIBUTES = {
    "Level": "number dofs objective solution estimator error seconds stopped",
    "Solution": f"{FLOW} control adjoint_velocity adjoint_pressure uncontrolled control_nodes "
    "problem domain element dofs active_lower active_upper overshoot iterations "
    "linear_iterations optimality",
    "Flow": FLOW,
    "ControlNodes": "boundary points control scalar stretch distance lower upper multiplier "
    "contact",
    "Estimator": "state adjoint control data total indicators",
    "Domain": "mesh comm cells boundaries regions",
    "Problem": "domain boundaries objective regularization viscosity force element exact",
    "TaylorTest": "steps remainders rates",
}
EVERY_KEY = """
mesh = {file = "mesh.msh", facets = "mesh.msh", region = "wake", refine = 0}
flow = {viscosity = 0.1, force = ["y", 0]}
regularization = {rho = 0.01, norm = "h1", reference = [0, "x"]}
discretization.element = "taylor-hood"
solver.method = "reference"
adapt = {theta = 0.5, tolerance = 1e-9, max_dofs = 1e5, max_levels = 2}
output = {fields = true, plots = false}

[exact]
velocity = [0, 0]
control = [0, 0]
adjoint_velocity = [0, 0]
pressure = 0
adjoint_pressure = 0

[boundary]
a = {type = "wall", curve = "y"}
b = {type = "velocity", value = ["y*(1 - y)", 0]}
c = {type = "outflow"}
d = {type = "slip"}
e = {type = "control", lower = [-1, -inf], upper = [1, inf], linear_cost = [0, 0.1]}
f = {type = "control", direction = "normal", lower = -1, upper = 1}
g = {type = "control", direction = "tangential"}

[objective]
tracking = [{target = [1, 0], region = "wake", weight = 2}, {target = [0, 0]}]
dissipation = {region = "wake", weight = 0.1}
vorticity = {region = "wake", weight = 0.1}
"""
FIELDS = "velocity control adjoint_velocity pressure adjoint_pressure".split()  # noqa: SIM905
CONTROL_COLUMNS = (
    "boundary,x,y,control_x,control_y,multiplier_x,multiplier_y,multiplier_s,contact_x,contact_y,"
    "contact_s,lower_x,lower_y,lower_s,upper_x,upper_y,upper_s,control_s,stretch,distance"
)
LEVEL_KEYS = (
    "level dofs cells objective active_lower active_upper iterations optimality seconds "
    "linear_iterations overshoot"
)


@pytest.mark.quick
@pytest.mark.parametrize(("name", "arguments"), [*CALLS.items(), *ADDED_CALLS.items()])
def test_every_released_call_is_still_valid(name, arguments):
    released = inspect.signature(eval(f"lambda {arguments}: None")).parameters
    now = inspect.signature(attrgetter(name)(sdc)).parameters
    assert name.split(".")[0] in sdc.__all__
    for position, old in enumerate(released.values()):
        new = now[old.name]
        if old.kind != old.KEYWORD_ONLY:
            assert (new.kind, list(now).index(old.name)) == (old.kind, position)
        if old.default is ...:
            assert new.default is not new.empty
        elif old.default is not old.empty:
            assert new.default == old.default
    assert all(new.default is not new.empty for new in now.values() if new.name not in released)


def test_defaults_keep_their_meaning():
    plain = sdc.solve(problem())
    spelt_out = problem(
        force=(0, 0), element="taylor-hood", regularization=sdc.Energy(1e-2, reference=(0, 0))
    )
    assert (plain.element, plain.linear_iterations) == ("taylor-hood", 1)
    assert plain.objective == pytest.approx(sdc.solve(spelt_out, method="direct").objective, 1e-12)
    assert (plain.problem.element, tuple(plain.problem.force)) == ("taylor-hood", (0, 0))


@pytest.mark.quick
def test_results_keep_their_types_and_attributes():
    (level,) = sdc.adapt(problem(), max_levels=1)
    solution = level.solution
    results = [level, solution, solution.uncontrolled, solution.control_nodes, level.estimator]
    results += [solution.domain, solution.problem, sdc.taylor_test(solution.problem)]
    for result, (kind, names) in zip(results, ATTRIBUTES.items(), strict=True):
        assert isinstance(result, getattr(sdc, kind))
        assert [name for name in names.split() if not hasattr(result, name)] == []
    nodes = solution.control_nodes
    assert (nodes.points.shape[1], nodes.control.shape[1], nodes.scalar.ndim) == (2, 2, 1)
    assert {getattr(nodes, n).shape[1] for n in ("lower", "upper", "multiplier", "contact")} == {3}
    assert issubclass(sdc.InputError, ValueError) and issubclass(sdc.SolveError, RuntimeError)


def seven_parts():
    """A strip of three squares, whose eight edges are the groups a to g."""
    nodes = [f"{1 + i + 4 * j} {i} {j} 0" for j in range(2) for i in range(4)]
    edges = {1: "1 2", 5: "2 3", 6: "3 4", 3: "4 8", 4: "8 7", 7: "7 6", 2: "5 1"}
    cells = [f"1 1 {group} {ends}" for group, ends in [*edges.items(), (7, "6 5")]]
    cells += [f"2 1 9 {i} {i + a} {i + b}" for i in (1, 2, 3) for a, b in ((1, 5), (5, 4))]
    sections = {
        "PhysicalNames": [*(f'1 {i} "{n}"' for i, n in enumerate("abcdefg", 1)), '2 9 "wake"'],
        "Nodes": nodes,
        "Elements": [f"{number} {cell}" for number, cell in enumerate(cells, 1)],
    }
    return "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n" + "".join(
        "\n".join([f"${name}", str(len(rows)), *rows, f"$End{name}\n"])
        for name, rows in sections.items()
    )


def test_every_key_gives_the_released_result_in_the_released_files(folder):
    (folder / "mesh.msh").write_text(seven_parts())
    (folder / "case.toml").write_text(EVERY_KEY)
    assert main(["solve", str(folder / "case.toml"), "--out", str(folder)]) == 0

    summary = json.loads((folder / "summary.json").read_text())
    assert summary.keys() >= {"format", "element", "versions", "uncontrolled_objective"}
    assert (summary["stopped"], len(summary["levels"])) == ("max_levels", 2)
    last = summary["levels"][-1]
    assert (last["dofs"], last["objective"]) == (112, pytest.approx(2.04986403939, rel=1e-8))
    terms = ["tracking", "tracking_2", "dissipation", "vorticity", "regularization", "linear_cost"]
    flow = [["objective"], *(["terms", term] for term in terms)]
    flow += [[figure, part] for figure in ("flux", "force") for part in "abcdefg"]
    paths = [[key] for key in LEVEL_KEYS.split()] + flow + [["uncontrolled", *p] for p in flow]
    paths += [["estimator", part] for part in ("state", "adjoint", "control", "data", "total")]
    paths += [["error", field] for field in (*FIELDS, "total")]
    history = (folder / "history.csv").read_text().splitlines()[0].split(",")
    for path in paths:
        value = last
        for key in path:
            value = value[key]
        for suffix in ("_x", "_y") if "force" in path else ("",):
            assert "_".join(path) + suffix in history
    assert (folder / "control.csv").read_text().startswith(CONTROL_COLUMNS)
    assert {"checkpoint.sdc", "solution.pvd", "levels"} <= {p.name for p in folder.iterdir()}
    index = (folder / "levels" / "level-001.pvtu").read_text()
    for field in (*FIELDS, "uncontrolled_velocity", "uncontrolled_pressure", "indicators"):
        assert f'Name="{field}"' in index


@pytest.mark.parametrize(
    "line",
    [
        "solve case.toml --out run --overwrite --verbose",
        "solve case.toml --resume",
        "check case.toml",
        "init mesh.msh --region wake --facets mesh.msh",
        "example smooth --uniform --max-dofs 1 --element two-grid --method iterative --resume",
        *(f"example {name} --max-dofs 1 --out run --overwrite" for name in ("lshape", "corner")),
        *(f"example {name} --max-dofs 1" for name in ("contact", "cylinder", "bluff-body")),
    ],
)
def test_every_released_command_runs(folder, monkeypatch, line):
    shutil.copytree(CASES / "channel", folder, dirs_exist_ok=True)
    monkeypatch.chdir(folder)
    monkeypatch.setattr(
        "stokes_dirichlet_control.drivers.runs.draw_pictures", lambda *arguments: None
    )
    assert main(line.split()) == 0
    if line.startswith(("solve", "example")):
        name = line.split()[1].removesuffix(".toml")
        assert (
            folder / ("run" if "--out" in line else f"results/{name}") / "summary.json"
        ).exists()
