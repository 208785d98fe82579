"""The cache of compiled forms, as shared and damaged file systems leave it."""

import fcntl
import os
import shutil
import subprocess
import sys
from contextlib import ExitStack

import pytest
from helpers import MPIEXEC

SCRIPT = """
import os, sys
from mpi4py import MPI
os.environ["XDG_CACHE_HOME"] = sys.argv[1 + MPI.COMM_WORLD.rank]
import dolfinx.mesh, ufl
from stokes_dirichlet_control.assembly.compiler import integrate
mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 2, 2)
assert abs(integrate(mesh, 3 * ufl.dx(mesh)) - 3) < 1e-12
"""
# Without this, permissions mean nothing to the administrator.
AS_A_USER = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []


def start(*caches, before=()):
    launcher = [MPIEXEC, "-n", str(len(caches))] if len(caches) > 1 else []
    line = [*before, *launcher, sys.executable, "-c", SCRIPT, *caches]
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


def hold_locks(stack, cache):
    for source in cache.rglob("*.c"):
        for path in (source.with_suffix(".lock"), source.with_name("lock")):
            fcntl.flock(stack.enter_context(path.open("a")), fcntl.LOCK_EX)


def orphan(cache):
    for mark in cache.rglob("*.cached"):
        mark.unlink()
    return cache


def test_a_read_only_cache_serves_what_it_has_and_says_what_it_lacks(cache, tmp_path):
    (tmp_path / "cold").mkdir()
    for path in (tmp_path / "cold", *cache.rglob("*")):
        path.chmod(0o555)
    assert finish(start(cache, before=AS_A_USER)) == ("", 0)
    errors, _ = finish(start(tmp_path / "cold", before=AS_A_USER))
    assert "SolveError" in errors.splitlines()[-1]
    assert "XDG_CACHE_HOME" in errors.splitlines()[-1]


def test_no_wait_for_another_run_if_nothing_is_compiled(cache):
    with ExitStack() as stack:
        hold_locks(stack, cache)
        assert finish(start(cache)) == ("", 0)


def test_a_wait_for_another_run_gets_a_notice(cache):
    with ExitStack() as stack:
        hold_locks(stack, orphan(cache))
        process = start(cache)
        assert "Waiting for another run" in process.stderr.readline()
    assert finish(process) == ("", 0)


def test_an_orphan_in_the_cache_of_a_later_rank_is_cleared(warm, cache):
    assert finish(start(warm, orphan(cache), cache)) == ("", 0)
