"""The stages of a run, logged as they start and timed in DOLFINx's table of timings."""

from collections.abc import Iterator
from contextlib import contextmanager

from dolfinx.common import Timer

from .parallel import Comm, log

TIMER_PREFIX = "stokes-control: "


@contextmanager
def stage(comm: Comm, name: str) -> Iterator[None]:
    """Run a block as the named stage."""
    log(comm).info(name)
    with timed(name):
        yield


def timed(name: str) -> Timer:
    """Times a block, with no word in the log."""
    return Timer(TIMER_PREFIX + name)
