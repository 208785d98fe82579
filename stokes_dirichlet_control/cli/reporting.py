"""Notices, progress and errors on standard error, and the exit status."""

import logging
import os
import sys
import time
import traceback
from collections.abc import Callable

from mpi4py import MPI

from ..support.errors import InputError, SolveError
from ..support.memory import shows_no_memory
from ..support.notices import LOG

_HOW_TO_GO_ON = " The finished levels are kept: go on with --resume, in place of any --overwrite."
_NO_MEMORY = 'out of memory. Allow more, use fewer cells, or try method = "iterative".'
_WAIT_SECONDS, _BAR_SECONDS = 5.0, 10.0


class _Progress(logging.Handler):
    """A handler that prints each notice once, and progress only after a second of silence."""

    def __init__(self, verbose: bool) -> None:
        super().__init__()
        self._interval, self._last = 0.0 if verbose else 1.0, time.monotonic()
        self._notices: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if getattr(record, "is_bar", False):
            self._show_bar(message)
            return
        clear_bar()
        if record.levelno >= logging.WARNING:
            if message not in self._notices:
                print(f"note: {message}", file=sys.stderr, flush=True)
            self._notices.add(message)
        elif message == "write results" and self._interval:  # A row of the table follows.
            self._last = time.monotonic()
        elif time.monotonic() - self._last >= self._interval:
            print(f"      ... {message}", file=sys.stderr, flush=True)
            self._last = time.monotonic()

    def _show_bar(self, message: str) -> None:
        """On a terminal, a bar is written over by whatever follows. A log gets one now and then."""
        if sys.stderr.isatty():
            print(f"\x1b[K      {message}", end="\r", file=sys.stderr, flush=True)
        elif time.monotonic() - self._last >= _BAR_SECONDS * self._interval:
            print(f"      ... {message}", file=sys.stderr, flush=True)
            self._last = time.monotonic()


def clear_bar() -> None:
    """Wipe any progress bar from the terminal's line."""
    if sys.stderr.isatty():
        print("\x1b[K", end="", file=sys.stderr, flush=True)


def report(command: Callable[[], None], verbose: bool, can_resume: bool) -> int:
    """Run a command, and turn whatever ends it into one message and a status."""
    handler, level = _Progress(verbose), LOG.level
    advice = _HOW_TO_GO_ON if can_resume else ""
    LOG.setLevel(logging.INFO)
    LOG.addHandler(handler)
    # A communicator of its own, so that failing ranks can meet whatever the others are in.
    comm = MPI.COMM_WORLD.Dup()
    try:
        command()
        return 0
    except InputError as error:
        return _end(comm, 2, f"error: {error}")
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _end(comm, 1, "error: standard output was closed.")
    except KeyboardInterrupt:
        return _end(comm, 130, f"Interrupted.{advice}")
    except Exception as error:
        return _end(comm, 1, _failure(error, advice))
    finally:
        LOG.removeHandler(handler)
        LOG.setLevel(level)
        comm.Free()


def _failure(error: Exception, advice: str) -> str:
    """The message for an error: one line, or the traceback for a fault of the program."""
    trace = "".join(traceback.format_exception(error))
    if shows_no_memory(trace):
        return f"error: {_NO_MEMORY}{advice}"
    if isinstance(error, SolveError):
        return f"error: {error}"
    if isinstance(error, OSError):
        return f"error: cannot write: {error}.{advice}"
    return trace


def _end(comm: MPI.Comm, status: int, message: str) -> int:
    """End quietly if all ranks got here, and otherwise take the waiting ones down too."""
    everyone = comm.Ibarrier()
    if comm.rank == 0:
        clear_bar()
        print(message, file=sys.stderr, flush=True)
    deadline = time.monotonic() + _WAIT_SECONDS * (1 if comm.rank == 0 else 2)
    while not everyone.Test():
        if time.monotonic() > deadline:
            if comm.rank > 0:
                print(f"rank {comm.rank}: {message}", file=sys.stderr, flush=True)
            comm.Abort(status)
        time.sleep(0.01)
    return status
