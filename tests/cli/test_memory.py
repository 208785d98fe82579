"""When memory runs out, wherever that is, the command says so in one line."""

import resource
import subprocess
import sys

import pytest
from helpers import needs_gmsh, problem, write_case
from petsc4py import PETSc

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.cli import commands, main
from stokes_dirichlet_control.plot import pictures

# The limit is counted from what the process holds, which depends on how its libraries were built.
LIMITED = """
import resource, sys
from mpi4py import MPI
from stokes_dirichlet_control.cli import main
{before}
held = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (held + {megabytes} * 2**20,) * 2)
sys.exit(main(sys.argv[1:]))
"""
LOADED = "import stokes_dirichlet_control.cli.commands"


def assert_one_line(errors):
    (line,) = [line for line in errors.splitlines() if not line.startswith(("note:", "      ..."))]
    assert "error:" in line and "memory" in line.lower()


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux enforces the limit.")
@pytest.mark.parametrize(
    ("before", "megabytes"), [("", 50), (LOADED, 60), (LOADED, 350), (LOADED, 500)]
)
def test_a_run_under_a_limit(folder, before, megabytes):
    case = write_case(folder, "[output]\nplots = false", **{'mesh.msh"': 'mesh.msh"\nrefine = 5'})
    script = LIMITED.format(before=before, megabytes=megabytes)
    line = [sys.executable, "-c", script, "solve", case, "--out", folder / "out"]
    done = subprocess.run(line, capture_output=True, text=True, timeout=120)
    assert done.returncode == 1
    assert_one_line(done.stderr)


def test_petsc_outside_a_solver(monkeypatch, capsys):
    def allocate(options):
        PETSc.Mat().createDense(10**9, comm=PETSc.COMM_SELF).setUp()

    monkeypatch.setitem(commands.COMMANDS, "check", allocate)
    assert main(["check", "case.toml"]) == 1
    assert_one_line(capsys.readouterr().err)


@pytest.fixture
def starved_children(monkeypatch):
    def run(*arguments, run=subprocess.run, **options):
        limit = resource.RLIMIT_AS, (60 * 2**20,) * 2
        return run(*arguments, preexec_fn=lambda: resource.setrlimit(*limit), **options)

    monkeypatch.setattr(subprocess, "run", run)


@pytest.mark.parametrize("name", [pytest.param("a.geo", marks=needs_gmsh), "a.vtu"])
def test_a_reader_in_a_child_process(folder, name, starved_children):
    (folder / name).write_text("\n")
    with pytest.raises(sdc.InputError, match="ran out of memory"):
        sdc.read_mesh(folder / name)


def test_the_process_that_draws(folder, monkeypatch, caplog):
    monkeypatch.setattr(pictures, "_CHILD", "bytearray(2**60)")
    sdc.run(problem(), folder, max_levels=1)
    assert "memory seems to have run out" in caplog.text
