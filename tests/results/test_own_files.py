"""A run, a sweep or a plot replaces and removes only what a run wrote, and none of its inputs."""

import os
import shutil
from pathlib import Path

import pytest
from helpers import COMM, problem, write_case

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.cli import main
from stokes_dirichlet_control.plot import pictures
from stokes_dirichlet_control.results.files.own_files import RECORD
from stokes_dirichlet_control.support.parallel import on_root

NO_PLOTS = "[output]\nplots = false\n"
FLAGS = [{}, {"resume": True}, {"overwrite": True}]


def run(folder, case=None, **options):
    return sdc.run(case or problem(), folder, **({"plots": False, "max_levels": 1} | options))


def contents(folder):
    def read():
        files = filter(Path.is_file, folder.rglob("*"))
        return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}

    return on_root(COMM, read)


def put(folder, *names):
    for name in names:
        on_root(COMM, lambda name=name: (folder / name).parent.mkdir(exist_ok=True))
        on_root(COMM, lambda name=name: (folder / name).write_text("mine"))
    return dict.fromkeys(names, b"mine")


def assert_refused(folder, message, case=None):
    before = contents(folder)
    for flag in FLAGS:
        with pytest.raises(sdc.InputError, match=message) as refusal:
            run(folder, case, on_level=pytest.fail, **flag)
        assert "--" not in str(refusal.value)
    assert contents(folder) == before


@pytest.fixture(scope="module")
def drawn_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("drawn")
    run(folder, max_levels=2, plots=True)
    return folder


@pytest.fixture(params=["recorded", "of an earlier release"])
def results(request, drawn_run, folder):
    shutil.copytree(drawn_run, folder, dirs_exist_ok=True)
    if request.param != "recorded":
        (folder / RECORD).unlink()
    return folder


@pytest.mark.mpi
@pytest.mark.parametrize(
    "name",
    ["control.csv", "summary.json", "checkpoint.sdc", "levels", RECORD, "levels/level-000.pvtu"],
)
def test_a_users_file_under_a_results_name_is_refused_whatever_the_flag(folder, name):
    put(folder, name)
    assert_refused(folder, f"{name} has the name of a result")


@pytest.mark.parametrize("name", ["inlet.csv", "out/control.csv"])
@pytest.mark.parametrize("use", ["velocity", "measurements"])
def test_an_earlier_control_that_is_now_an_input_is_kept(folder, use, name, monkeypatch):
    run(folder / "out")
    (folder / "inlet.csv").symlink_to(folder / "out" / "control.csv")
    monkeypatch.chdir(folder)
    table = sdc.Measurements(file=name)
    changes = (
        {"sides": {"left": sdc.Velocity(table)}} if use == "velocity" else {"objective": table}
    )
    case = problem(**changes)
    monkeypatch.chdir(folder / "out")
    assert_refused(folder / "out", "control.csv is an input", case)


def test_an_earlier_level_that_is_now_the_mesh_is_kept(folder):
    run(folder)
    domain = sdc.read_mesh(folder / "levels" / "level-000-0.vtu")
    case = sdc.Problem(domain, boundaries={"all": sdc.Wall(where="otherwise")})
    assert_refused(folder, "level-000-0.vtu is an input", sdc.refine(case))


def test_an_edited_result_is_kept(results):
    lines = (results / "control.csv").read_text().splitlines(keepends=True)
    (results / "control.csv").write_text("".join(lines[:-1]))
    assert_refused(results, "control.csv has the name of a result")


def test_a_result_that_is_edited_during_the_run_is_kept(folder, caplog):
    run(folder, max_levels=2, on_level=lambda level: level.number or put(folder, "history.csv"))
    assert contents(folder)["history.csv"] == b"mine"
    assert "history.csv is not as a run wrote it" in caplog.text


def test_overwriting_removes_all_results_and_nothing_else(results):
    mine = put(results, "mesh.png", "levels/level-2-my-clip.vtu", "history.csv.partial")
    run(results, overwrite=True, fields=False)
    left = contents(results)
    tables = {"summary.json", "history.csv", "control.csv", "wall-shear.csv", RECORD}
    assert {name: left[name] for name in left.keys() - tables} == mine


def test_resuming_and_plotting_redraw_all_but_the_users_pictures(results, capsys, monkeypatch):
    no_views = "import sys; sys.modules['pyvista'] = None;"  # They are slow to draw.
    monkeypatch.setattr(pictures, "_CHILD", no_views + pictures._CHILD)
    mine, before = put(results, "control-profile.png"), contents(results)
    run(results, resume=True, max_levels=3, plots=True)
    resumed = contents(results)
    assert main(["plot", str(results), "--width", "4"]) == 0
    assert "control-profile.png is not as a run wrote it" in capsys.readouterr().err
    after = contents(results)
    assert mine.items() <= after.items()
    assert len({files["convergence.png"] for files in (before, resumed, after)}) == 3


def test_a_comparison_replaces_only_a_comparison(results, drawn_run):
    line = ["plot", str(results), str(drawn_run)]
    assert (main(line), main(line)) == (0, 0)
    mine = put(results, "comparison.png")
    assert main(line) == 2
    assert mine.items() <= contents(results).items()


def test_a_sweep_replaces_only_a_sweep(folder):
    line = ["sweep", str(write_case(folder, NO_PLOTS)), "--rho", "1", "--out", str(folder)]
    mine = put(folder, "sweep.png")
    assert (main(line), main(line), main([*line, "--overwrite"])) == (0, 2, 0)
    (folder / RECORD).unlink()
    assert main([*line, "--overwrite"]) == 0
    mine |= put(folder, "sweep.csv")
    assert main([*line, "--overwrite"]) == 2
    assert mine.items() <= contents(folder).items()


@pytest.mark.parametrize("name", ["history.csv", "levels", RECORD])
@pytest.mark.parametrize("target", ["outside", "outside/notes", "outside/absent"])
def test_a_link_under_a_results_name_is_refused(folder, name, target):
    mine = put(folder, "outside/notes")
    (folder / "out").mkdir()
    (folder / "out" / name).symlink_to(folder / target)
    assert_refused(folder / "out", f"{name} has the name of a result")
    assert contents(folder / "outside") == {"notes": mine["outside/notes"]}


def test_nothing_is_written_through_other_links(folder):
    run(folder / "out")
    shutil.copytree(folder / "out", folder / "backup", copy_function=os.link)
    put(folder, "backup/notes")
    for name in ("history.csv.partial", "checkpoint.sdc.partial"):
        (folder / "out" / name).symlink_to(folder / "backup" / "notes")
    (folder / "out" / ".sdc-draft-link").symlink_to(folder / "backup")
    before = contents(folder / "backup")
    run(folder / "out", problem(viscosity=2), overwrite=True)
    assert contents(folder / "backup") == before


@pytest.mark.parametrize("renames", range(16))
def test_a_run_that_ends_between_any_two_files_resumes(folder, monkeypatch, renames):
    def rename(path, target, allowed=iter(range(renames))):  # noqa: B008
        if next(allowed, None) is None:
            raise KeyboardInterrupt
        os.rename(path, target)  # noqa: PTH104

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Path, "replace", rename)
        run(folder, max_levels=3)
    put(folder, ".sdc-draft-killed/history.csv")
    run(folder, max_levels=3, resume=True)
    assert contents(folder)["history.csv"].count(b"\n") == 4
    assert not list(folder.glob(".*"))
