"""The cache of compiled forms, as shared and damaged file systems leave it."""

import os
import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest
import ufl
from helpers import MPIEXEC, square
from scipy import special

from stokes_dirichlet_control.fem.compiler import evaluate

SCRIPT = """
import os, sys
from mpi4py import MPI
os.environ["XDG_CACHE_HOME"] = sys.argv[1 + MPI.COMM_WORLD.rank]
from stokes_dirichlet_control import solve  # As a user would, which prepares the process.
import basix, dolfinx.mesh, ufl
from stokes_dirichlet_control.fem.compiler import integrate
from stokes_dirichlet_control.flow.discretization.spaces import with_rule
mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 2, 2)
dx = with_rule(ufl.dx(mesh), *basix.make_quadrature(basix.CellType.triangle, 4))
assert abs(integrate(mesh, 3 * dx) - 3) < 1e-12
"""
# Without this, permissions mean nothing to the administrator.
AS_A_USER = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []


def start(*caches, before=(), script=SCRIPT):
    launcher = [MPIEXEC, "-n", str(len(caches))] if len(caches) > 1 else []
    line = [*before, *launcher, sys.executable, "-c", script, *caches]
    return subprocess.Popen(line, stderr=subprocess.PIPE, text=True)


def finish(process):
    try:
        return process.communicate(timeout=30)[1], process.returncode
    finally:
        process.kill()


@pytest.fixture(scope="module")
def warm(tmp_path_factory):
    cache = tmp_path_factory.mktemp("warm")
    assert finish(start(cache)) == ("", 0)
    return cache


@pytest.fixture
def cache(warm, tmp_path):
    return shutil.copytree(warm, tmp_path / "cache")


def test_a_read_only_cache_serves_what_it_has_and_says_what_it_lacks(cache, tmp_path):
    (tmp_path / "cold").mkdir()
    for path in (tmp_path / "cold", *cache.rglob("*")):
        path.chmod(0o555)
    assert finish(start(cache, before=AS_A_USER)) == ("", 0)
    errors, _ = finish(start(tmp_path / "cold", before=AS_A_USER))
    assert "SolveError" in errors.splitlines()[-1]
    assert "XDG_CACHE_HOME" in errors.splitlines()[-1]


def test_runs_compile_the_same_form_at_once(tmp_path):
    assert [finish(run) for run in [start(tmp_path) for _ in range(3)]] == [("", 0)] * 3
    assert len(list(tmp_path.rglob("*.so"))) == len(list(tmp_path.glob("*/*/*"))) == 1


def test_ranks_need_not_share_a_cache(warm, tmp_path):
    assert finish(start(warm, tmp_path / "second")) == ("", 0)
    assert finish(start(tmp_path / "first", warm)) == ("", 0)


def test_a_run_that_is_killed_while_it_compiles_is_in_nobodys_way(tmp_path):
    (killer := tmp_path / "killer").write_text("kill -9 $PPID")
    with_it = ["env", f"CC=sh {killer}"]
    assert finish(start(tmp_path, before=with_it))[1] == -signal.SIGKILL
    assert len(list(tmp_path.rglob("*.c"))) == 1  # DOLFINx's mark, for which it would wait.
    killer.write_text('cc "$@"')
    assert finish(start(tmp_path, before=with_it)) == ("", 0)


@pytest.mark.parametrize("compiler", ["no-such-compiler", "false"])
def test_a_compiler_that_fails_is_an_error_on_all_ranks(cache, tmp_path, compiler):
    """The first rank has the form in its cache, but from another compiler."""
    errors, _ = finish(start(cache, tmp_path, before=["env", f"CC={compiler}"]))
    assert errors.count("That needs a C compiler") == 2


def test_numpys_print_options_cause_no_compilation(cache):
    options = "import numpy; numpy.set_printoptions(1, threshold=2, linewidth=9, sign='+')"
    assert finish(start(cache, script=f"{options}\n{SCRIPT}")) == ("", 0)
    assert len(list(cache.rglob("*.so"))) == 1


def test_a_damaged_library_is_named(cache):
    (library,) = cache.rglob("*.so")
    library.write_bytes(b"")
    assert f"{library.parent} cannot be loaded. Delete it" in finish(start(cache))[0]


def test_points_that_differ_in_a_late_digit_do_not_share_a_library():
    mesh = square(1).mesh
    x, cell = ufl.SpatialCoordinate(mesh), np.array([0])
    here, there = (
        evaluate(mesh, x, np.array([[0.123456789 + gap, 0]]), cell) for gap in (0, 1e-10)
    )
    assert np.linalg.norm(there - here) > 5e-11


@pytest.mark.parametrize("name", ["J", "Y"])
def test_bessel_functions(name):
    mesh, points = square(1).mesh, np.array([[0.2, 0.3]])
    argument = 1 + ufl.SpatialCoordinate(mesh)[0]
    both = ufl.as_vector([argument, getattr(ufl, f"bessel_{name}")(1, argument)])
    place, value = evaluate(mesh, both, points, np.array([0])).ravel()
    assert value == pytest.approx(getattr(special, f"{name.lower()}1")(place), rel=1e-13)
