import pytest
from hypothesis import settings
from mpi4py import MPI

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_collection_modifyitems(config, items):
    """On several ranks, run only what could differ there."""
    if MPI.COMM_WORLD.size > 1:
        marked = [item for item in items if item.get_closest_marker("mpi")]
        config.hook.pytest_deselected(items=list({*items} - {*marked}))
        items[:] = marked


def pytest_sessionfinish(exitstatus):
    """A failure on one rank must not leave the others waiting."""
    if exitstatus and MPI.COMM_WORLD.size > 1:
        import atexit

        atexit.register(MPI.COMM_WORLD.Abort, 1)


@pytest.fixture
def folder(tmp_path_factory):
    """An empty folder that all ranks share."""
    comm = MPI.COMM_WORLD
    return comm.bcast(tmp_path_factory.mktemp("shared") if comm.rank == 0 else None)


@pytest.fixture
def petsc_options():
    """Set PETSc options for one test."""
    from petsc4py import PETSc

    database, keys = PETSc.Options(), []

    def set_options(**options):
        for key, value in options.items():
            database[key] = value
            keys.append(key)

    yield set_options
    for key in keys:
        del database[key]
