"""The command, in processes of its own. KILLS=20 runs the full test of resuming."""

import gc
import json
import os
import random
import resource
import signal
import subprocess
import sys
import time

import pytest
from helpers import CASES, COMMAND, MPIEXEC, command, write_case

from stokes_dirichlet_control.cli import main

NO_PLOTS = "[output]\nplots = false\n"
ADAPTIVE = NO_PLOTS + "[adapt]\nmax_levels = 8\n"


def levels(folder):
    return json.loads((folder / "summary.json").read_text())["levels"]


def start(*arguments, ranks=1, **options):
    launcher = [MPIEXEC, "-n", str(ranks)] if ranks > 1 else []
    line = [*launcher, *COMMAND, *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    # A shell's background jobs ignore Ctrl-C, and would hand that down.
    options["preexec_fn"] = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    return subprocess.Popen(line, start_new_session=True, **pipes, **options)


@pytest.mark.slow
def test_solve_gives_the_same_levels_on_one_and_two_ranks(folder):
    case = write_case(folder, ADAPTIVE)
    for ranks in (1, 2):
        done = command("solve", case, "--out", folder / str(ranks), ranks=ranks)
        assert done.returncode == 0, done.stderr
        assert done.stdout.count("2,854") == 1
        assert len(done.stdout.split("\n\n")[0].splitlines()) == 9
    assert [level["dofs"] for level in levels(folder / "1")] == [
        level["dofs"] for level in levels(folder / "2")
    ]


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.parametrize("mistake", [{"mesh.msh": "lost.msh"}, {"-0.2*x": "log(x - 0.01)"}])
def test_bad_input_is_one_message_and_status_2(folder, mistake, ranks):
    done = command("solve", write_case(folder, **mistake), "--out", folder / "out", ranks=ranks)
    assert done.returncode == 2
    assert [line[:6] for line in done.stderr.splitlines() if "..." not in line] == ["error:"]


def test_failed_solve_is_status_1_and_no_result(folder):
    case = write_case(folder, '[solver]\nmethod = "iterative"')
    environment = os.environ | {"PETSC_OPTIONS": "-sdc_flow_ksp_max_it 1"}
    done = command("solve", case, "--out", folder / "out", env=environment)
    assert (done.returncode, "flow solver failed" in done.stderr) == (1, True)
    assert not list((folder / "out").iterdir())


def test_an_error_on_one_rank_ends_all(folder):
    script = """
import sys
from mpi4py import MPI
from stokes_dirichlet_control.drivers.adaptivity import loop
from stokes_dirichlet_control.cli import main, reporting
reporting._WAIT_SECONDS = 0.2
if MPI.COMM_WORLD.rank == 1:
    loop.estimate = lambda solution: 1 / 0
sys.exit(main(sys.argv[1:]))
"""
    line = [MPIEXEC, "-n", "2", sys.executable, "-c", script, "solve", write_case(folder)]
    done = subprocess.run(
        [*line, "--out", folder / "out"], capture_output=True, text=True, timeout=60
    )
    assert (done.returncode, "ZeroDivisionError" in done.stderr) == (1, True)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("sys.modules['dolfinx'] = None", "[binary]"),
        ("import mpi4py.MPI, dolfinx; dolfinx.__version__ = '0.5.2'", "too old"),
        ("import mpi4py.MPI, dolfinx; dolfinx.__version__ = '0.12.0.dev0'", "too new"),
        (
            "import mpi4py.MPI, dolfinx, numpy; dolfinx.default_scalar_type = numpy.complex128",
            "real",
        ),
    ],
)
def test_unusable_dolfinx_gets_advice(change, message):
    script = f"import sys; {change}; from stokes_dirichlet_control.cli import main; exit(main())"
    done = subprocess.run(
        [sys.executable, "-c", script, "check", "x"], capture_output=True, text=True
    )
    assert (done.returncode, len(done.stderr.splitlines()), message in done.stderr) == (1, 1, True)


def test_solving_imports_no_plotting_library(folder):
    script = (
        "import sys; from stokes_dirichlet_control.cli import main; main();"
        "print({'pyvista', 'matplotlib', 'vtkmodules', 'gmsh'} & set(sys.modules))"
    )
    line = [sys.executable, "-c", script, "solve", write_case(folder), "--out", folder / "out"]
    assert subprocess.run(line, capture_output=True, text=True).stdout.endswith("set()\n")
    assert (folder / "out" / "convergence.png").exists()


def test_a_reader_that_starts_mpi_works_under_mpiexec(folder):
    """An MPI build of netCDF4 does so."""
    (folder / "parallel_reader.py").write_text(
        "def read(path):\n    from mpi4py import MPI\n    return MPI.COMM_WORLD.size\n"
    )
    script = """
from pathlib import Path
from mpi4py import MPI
from parallel_reader import read
from stokes_dirichlet_control.mesh.files.apart import apart
if MPI.COMM_WORLD.rank == 0:
    print(apart(read, Path("parallel_reader.py"), "mpi4py", ""))
"""
    line = [MPIEXEC, "-n", "2", sys.executable, "-c", script]
    done = subprocess.run(line, cwd=folder, capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stdout) == (0, "1\n"), done.stderr


def test_init_then_check(folder, capsys):
    assert main(["init", str(CASES / "channel" / "mesh.msh")]) == 0
    (folder / "new.toml").write_text(capsys.readouterr().out)
    assert main(["check", str(folder / "new.toml")]) == 0
    listing = capsys.readouterr().out
    assert "boundary inlet (1): 6 edges, length 1" in listing
    assert "216 cells and 2,688 dofs" in listing


def test_check_finds_inflow_that_cannot_leave(folder, capsys):
    assert (
        main(
            [
                "check",
                str(
                    write_case(folder, **{'"outflow"': '"wall"', "0.25]": "0.1]", "-0.4]": "-0.1]"})
                ),
            ]
        )
        == 2
    )
    assert "net flux" in capsys.readouterr().err


def test_example_prints_errors_and_rates(folder, capsys, monkeypatch):
    monkeypatch.setattr(
        "stokes_dirichlet_control.drivers.runs.draw_pictures", lambda *arguments: None
    )
    assert main(["example", "smooth", "--uniform", "--max-dofs", "1500", "--out", str(folder)]) == 0
    titles, _, row = capsys.readouterr().out.splitlines()[:3]
    assert "err phi" in titles
    assert {"1,700", "1.650e+01", "1.622e+01", "0.58", "0.98"} <= set(row.split())


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    case = write_case(folder, ADAPTIVE)
    assert main(["solve", str(case), "--out", str(folder)]) == 0
    return case, levels(folder)


def assert_resumes(unbroken, out, **options):
    case, expected = unbroken
    done = command("solve", case, "--out", out, "--resume", **options)
    assert done.returncode == 0, done.stderr
    assert [level["dofs"] for level in levels(out)] == [level["dofs"] for level in expected]
    assert levels(out)[-1]["objective"] == pytest.approx(expected[-1]["objective"], rel=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(int(os.environ.get("KILLS", 2))))
def test_a_killed_run_resumes(folder, unbroken, seed):
    """The first kill, and every tenth after it, falls in the first compilation."""
    compiling, pause = seed % 10 == 0, random.Random(seed).random()
    environment = os.environ | ({"XDG_CACHE_HOME": str(folder)} if compiling else {})
    process = start("solve", unbroken[0], "--out", folder / "out", env=environment)
    while process.poll() is None and not any(folder.rglob("*.so" if compiling else "out")):
        time.sleep(0.002)
    time.sleep(pause * (0.05 if compiling else sum(level["seconds"] for level in unbroken[1][1:])))
    os.killpg(process.pid, signal.SIGKILL)
    process.communicate()
    assert process.returncode == -signal.SIGKILL
    assert_resumes(unbroken, folder / "out", env=environment)


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2])
def test_ctrl_c_keeps_what_is_finished(folder, unbroken, ranks):
    endless = write_case(folder, NO_PLOTS + "[adapt]\nmax_levels = 25")
    process = start("solve", endless, "--out", folder / "out", ranks=ranks)
    process.stdout.readline()
    process.send_signal(signal.SIGINT)
    _, errors = process.communicate(timeout=60)
    assert "--resume" in errors
    assert "Traceback" not in errors
    assert_resumes(unbroken, folder / "out")


def test_a_write_that_fails_says_how_to_go_on(folder, unbroken):
    """A limit on the size of files stops a later checkpoint part way."""
    assert main(["solve", str(write_case(folder, NO_PLOTS)), "--out", str(folder / "out")]) == 0
    limit = int(1.1 * (folder / "out" / "checkpoint.sdc").stat().st_size)
    script = (
        "import resource; from mpi4py import MPI; from stokes_dirichlet_control.cli import main;"
        f"resource.setrlimit({resource.RLIMIT_FSIZE}, ({limit}, {limit})); exit(main())"
    )
    line = [sys.executable, "-c", script, "solve", unbroken[0], "--out", folder / "out", "--resume"]
    done = subprocess.run(line, capture_output=True, text=True)
    assert (done.returncode, "--resume" in done.stderr, "Traceback" in done.stderr) == (
        1,
        True,
        False,
    )
    assert not list(folder.rglob(".sdc-draft-*"))
    assert_resumes(unbroken, folder / "out")


def test_a_reader_that_stops_reading_gets_one_line_and_no_crash(folder):
    reader, writer = os.pipe()
    os.close(reader)
    line = [*COMMAND, "check", write_case(folder)]
    done = subprocess.run(line, stdout=writer, stderr=subprocess.PIPE, text=True, timeout=60)
    os.close(writer)
    assert (done.returncode, done.stderr) == (1, "error: standard output was closed.\n")


def test_a_caller_in_python_keeps_its_garbage_collector(folder):
    before = gc.get_freeze_count()
    assert main(["check", str(write_case(folder))]) == 0
    assert gc.isenabled() and gc.get_freeze_count() == before
