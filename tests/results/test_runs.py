"""Result folders, checkpoints and resuming."""

import csv
import errno
import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
import pyvista
from helpers import COMM, ROOT, gathered, problem, square
from mpi4py import MPI

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.flow.discretization.spaces import owned
from stokes_dirichlet_control.results.files import paraview
from stokes_dirichlet_control.support.parallel import on_root

FIXTURE = ROOT / "tests" / "checkpoints" / "format-1"
KEYS_TO_ADD = {
    "format-1": ['discretization.element = "two-grid"'],
    "uniform-profile": ["boundary.inlet.value, with"],
    "earlier-defaults": [
        'discretization.element = "two-grid"',
        'boundary.body.curve = "none"',
        'boundary.outlet.type = "pressure" with value = 0',
        'objective.measurements.outliers = "keep"',
        'objective.measurements.zeros = "keep"',
        "objective.measurements.velocity_scale = 1",
    ],
}
FIELDS = ("velocity", "pressure", "control", "adjoint_velocity", "adjoint_pressure")


def run(case, folder, **options):
    return sdc.run(case, folder, plots=False, **options)


def summary(folder):
    return on_root(COMM, lambda: json.loads((folder / "summary.json").read_text()))


def rows(path):
    return on_root(COMM, lambda: list(csv.DictReader(path.read_text().splitlines())))


def by_position(function):
    points = function.function_space.tabulate_dof_coordinates()[: len(owned(function))]
    table = np.concatenate(
        function.function_space.mesh.comm.allgather(np.c_[points, owned(function)])
    )
    return table[np.lexsort(table[:, :3].round(12).T)]


@pytest.mark.mpi
def test_tables(folder):
    solution = run(sdc.examples.contact(), folder, max_levels=3)
    report = summary(folder)
    last = report["levels"][-1]
    assert (report["format"], report["stopped"], len(report["levels"])) == (1, "max_levels", 3)
    assert report["uncontrolled_objective"] == solution.uncontrolled.objective
    assert report["versions"]["dolfinx"].startswith("0.11")
    assert (last["dofs"], last["cells"], last["objective"]) == (
        solution.dofs,
        solution.domain.cells,
        solution.objective,
    )
    assert last["estimator"].keys() == {"state", "adjoint", "control", "data", "total"}
    assert last["error"].keys() == {*FIELDS, "total"}
    assert (
        last["uncontrolled"]["flux"].keys()
        == last["force"].keys()
        == {"actuator", "outlet", "walls"}
    )
    assert float(rows(folder / "history.csv")[-1]["estimator_total"]) == last["estimator"]["total"]
    control = rows(folder / "control.csv")
    assert list(control[0])[:5] == ["boundary", "x", "y", "control_x", "control_y"]
    assert [float(row["control_y"]) for row in control] == solution.control_nodes.control[
        :, 1
    ].tolist()
    signs = {row["contact_y"][-5:]: np.sign(float(row["multiplier_y"])) for row in control}
    assert signs == {"lower": -1, "free": 0, "upper": 1}


@pytest.mark.mpi
@pytest.mark.parametrize("element", ["two-grid", "taylor-hood"])
def test_paraview_series_holds_the_fields(folder, element):
    solution = run(problem(element=element), folder, max_levels=2)
    reader = pyvista.get_reader(folder / "solution.pvd")
    assert reader.time_values == [0, 1]
    reader.set_active_time_value(1)
    grid = reader.read().combine()
    quadratic = element == "taylor-hood"
    assert grid.n_cells == solution.domain.cells * (1 if quadratic else 4)
    assert set(grid.celltypes) == {22 if quadratic else 5}
    assert {*FIELDS, "indicators", "uncontrolled_velocity"} <= set(grid.array_names)
    cells = np.arange(solution.domain.owned, dtype=np.int32)
    points = np.pad([0.6, 0.3, 0.1] @ solution.domain.corners(), ((0, 0), (0, 1)))
    samples = pyvista.PolyData(gathered(points)).sample(grid)
    for name, columns in (("velocity", slice(2)), ("adjoint_pressure", None)):
        expected = gathered(getattr(solution, name).eval(points, cells))
        np.testing.assert_allclose(samples[name][:, columns], expected, atol=1e-9)


@pytest.mark.mpi
@pytest.mark.quick
@pytest.mark.parametrize("comm", [MPI.COMM_SELF, COMM], ids=["alone", "together"])
@pytest.mark.parametrize("element", ["two-grid", "taylor-hood"])
def test_a_run_loads_back_whole(folder, element, comm):
    sides = {
        "left": sdc.Velocity(("y*(1 - y)", 0)),
        "top": sdc.Control(direction="normal", upper=0.1),
    }
    solution = run(problem(element=element, sides=sides), folder, max_levels=3)
    loaded = sdc.load(folder, comm=comm)
    pairs = [(getattr(solution, name), getattr(loaded, name)) for name in FIELDS]
    pairs += [(solution.uncontrolled.velocity, loaded.uncontrolled.velocity)]
    pairs += [(sdc.estimate(solution).indicators, sdc.estimate(loaded).indicators)]
    for first, second in pairs:
        np.testing.assert_allclose(by_position(second), by_position(first), rtol=1e-14, atol=1e-15)
    np.testing.assert_equal(vars(loaded.control_nodes), vars(solution.control_nodes))
    assert (repr(loaded), loaded.force) == (repr(solution), solution.force)


@pytest.mark.mpi
@pytest.mark.parametrize("first_comm", [MPI.COMM_SELF, COMM], ids=["alone", "together"])
def test_resume_with_a_higher_limit_on_other_ranks(folder, first_comm):
    def cylinder(comm):
        return sdc.examples.cylinder(2.5, comm=comm)

    if first_comm.size == COMM.size or COMM.rank == 0:
        run(cylinder(first_comm), folder, max_levels=2)
    COMM.barrier()
    resumed = run(cylinder(COMM), folder, max_levels=5, resume=True)
    unbroken = list(sdc.adapt(cylinder(COMM), max_levels=5))
    assert [level["dofs"] for level in summary(folder)["levels"]] == [
        level.dofs for level in unbroken
    ]
    assert resumed.objective == pytest.approx(unbroken[-1].objective, rel=1e-10)
    again = run(cylinder(COMM), folder, max_levels=5, resume=True, on_level=pytest.fail)
    assert again.objective == resumed.objective


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({"viscosity": 1.0001}, "flow.viscosity"),
        ({"force": (1e-9, 0)}, "flow.force"),
        (
            {"objective": sdc.Tracking(("1 + y - 2*x**2", "4*x*y - 1.00001"))},
            "objective.tracking.target",
        ),
        (
            {"sides": {"top": sdc.Control(lower=(-0.5, -0.5), upper=(0.6, np.inf))}},
            "boundary.top.upper",
        ),
        ({"sides": {"bottom": sdc.Slip()}}, "boundary.bottom"),
        ({"element": "two-grid"}, "discretization.element"),
        ({"regularization": sdc.L2(1e-2)}, "regularization.norm"),
        ({"domain": 1e-6}, "mesh"),
    ],
)
def test_resume_refuses_a_changed_problem(folder, changes, key):
    run(problem(), folder, max_levels=1)
    changes = {"domain": square(4, changes["domain"])} if "domain" in changes else changes
    with pytest.raises(sdc.InputError, match=f"has changed: {key}\\. "):
        run(problem(**changes), folder, max_levels=2, resume=True)
    assert len(summary(folder)["levels"]) == 1


@pytest.mark.mpi
def test_results_are_replaced_only_if_asked(folder):
    run(problem(), folder, max_levels=2)
    on_root(COMM, lambda: (folder / "notes.txt").write_text("mine"))
    with pytest.raises(sdc.InputError, match="already holds results"):
        run(problem(), folder, max_levels=1)
    with pytest.raises(sdc.InputError, match="not finite"):
        run(problem(force=(np.inf, 0)), folder, overwrite=True, fields=False)
    assert len(summary(folder)["levels"]) == 2
    run(problem(), folder, max_levels=1, overwrite=True, fields=False)
    left = {path.name for path in folder.rglob("*.*")}
    assert left == {"notes.txt", "summary.json", "history.csv", "control.csv", "wall-shear.csv"}
    with pytest.raises(sdc.InputError, match="no checkpoint"):
        run(problem(), folder, resume=True)


@pytest.mark.mpi
def test_a_full_disk_on_one_rank_keeps_the_finished_levels(folder, monkeypatch):
    write = paraview._write_piece

    def fill_up(path, *arguments):
        if path.name == f"level-002-{COMM.size - 1}.vtu":
            raise OSError(errno.ENOSPC, "No space left on device")
        write(path, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(paraview, "_write_piece", fill_up)
        with pytest.raises(OSError, match="No space"):
            run(problem(), folder, max_levels=4)
    assert (summary(folder)["stopped"], len(summary(folder)["levels"])) == (None, 2)
    run(problem(), folder, max_levels=4, resume=True)
    assert len(summary(folder)["levels"]) == 4


@pytest.mark.mpi
def test_names_stay_text(folder):
    name, domain = '=SUM(A1),"<b>$x', square()
    groups = [replace(g, name=name) if g.name == "top" else g for g in domain.boundary_groups]
    boundaries = {
        name: sdc.Control(),
        "left": sdc.Wall(),
        "bottom": sdc.Wall(),
        "right": sdc.Outflow(),
    }
    case = problem(replace(domain, boundary_groups=groups), boundaries=boundaries)
    run(case, folder, max_levels=1)
    assert {row["boundary"] for row in rows(folder / "control.csv")} == {f"'{name}"}
    assert set(sdc.load(folder).control_nodes.boundary) == {name}
    assert "<b>" not in case._repr_html_()
    assert sdc.plot.control_profile(folder)._repr_png_().startswith(b"\x89PNG")


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: data[:-8], "damaged"),
        (lambda data: data[:100], "damaged"),
        (lambda data: data.replace(b'"format": 1', b'"format": 99'), "newer release"),
    ],
)
def test_damaged_checkpoint(folder, damage, message):
    data = damage((FIXTURE / "checkpoint.sdc").read_bytes())
    on_root(COMM, lambda: (folder / "checkpoint.sdc").write_bytes(data))
    with pytest.raises(sdc.InputError, match=message):
        sdc.load(folder)


@pytest.mark.mpi
@pytest.mark.quick
@pytest.mark.parametrize("fixture", sorted(FIXTURE.parent.iterdir()), ids=lambda path: path.name)
def test_checkpoint_of_each_format_opens_and_resumes(folder, fixture):
    """Never make these fixtures anew: they stand for what users have stored."""
    stored = sdc.load(fixture)
    on_root(COMM, lambda: shutil.copy(fixture / "checkpoint.sdc", folder))
    case = sdc.read_problem(fixture / "case.toml")
    if fixture.name in KEYS_TO_ADD:
        with pytest.raises(sdc.InputError, match="earlier defaults") as refusal:
            run(case, folder, max_levels=3, resume=True)
        assert [key for key in KEYS_TO_ADD[fixture.name] if key not in str(refusal.value)] == []
        assert "inlet.curve" not in str(refusal.value)
        case = sdc.read_problem(fixture / "restored.toml")
    _, second, third = sdc.adapt(case, max_levels=3)
    # An optimum in time is found to four digits, and its objective to the square of that.
    rel, atol = (1e-7, 1e-3) if stored.series and stored.uncontrolled else (1e-10, 1e-6)
    assert stored.objective == pytest.approx(second.objective, rel=rel)
    for name in FIELDS:
        np.testing.assert_allclose(
            by_position(getattr(stored, name)),
            by_position(getattr(second.solution, name)),
            atol=atol,
        )
    assert run(case, folder, max_levels=3, resume=True).objective == pytest.approx(
        third.objective, rel=rel
    )
    assert run(case, folder, max_levels=3, resume=True).dofs == third.dofs


def test_a_run_whose_table_was_cut_off_opens_and_says_why_it_cannot_go_on(folder):
    fixture = ROOT / "tests" / "inputs" / "cut-off-table"
    shutil.copy(fixture / "checkpoint.sdc", folder)
    with pytest.raises(sdc.InputError, match=r"boundary.inlet.value\. .*cut off a table's peaks"):
        run(sdc.read_problem(fixture / "case.toml"), folder, max_levels=2, resume=True)
    assert 0.6 < sdc.load(folder).flux["outlet"] < 0.665


@pytest.mark.mpi
@pytest.mark.parametrize("refused", ["ufs:", "/"], ids=["Open MPI", "older MPICH"])
def test_a_colon_in_the_name_of_the_folder(folder, monkeypatch, refused):
    if refused == "/" and MPI.get_vendor()[0] == "Open MPI":
        pytest.skip("Open MPI cannot stand in for MPICH: it knows no ufs.")

    class File(MPI.File):
        @staticmethod
        def Open(comm, name, mode):
            if name.startswith(refused):
                raise MPI.Exception(MPI.ERR_NO_SUCH_FILE)
            return opened(comm, name, mode)

    opened = MPI.File.Open
    monkeypatch.setattr(MPI, "File", File)
    solution = run(problem(), folder / "12:30", max_levels=1)
    assert sdc.load(folder / "12:30").objective == solution.objective
