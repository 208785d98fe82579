"""How far a level has got: for the user to watch, and for a killed run to go on from.

Each stage keeps all its variables in one dataclass. A field whose metadata is `STATES` or `CELLS`
is a list or a dict of arrays that are spread over the ranks along their last axis. Any other is
the same on all ranks: a number, an array, or a list of these.
"""

import time
from collections.abc import Callable
from datetime import timedelta
from typing import Any

from ...support import parallel
from ...support.notices import LOG

STATES, CELLS = {"spread": "states"}, {"spread": "cells"}
_SECONDS, _SHARE = 30.0, 0.05  # Between saves, at least: so long, and this share of the work.
_BAR = 20


class Journal:
    """The variables of a level's stages. This base class stores none. All ranks make each call."""

    def __init__(self, comm: parallel.Comm) -> None:
        self.comm, self.stages = comm, dict[str, Any]()
        self._began = self._saved = self._shown = comm.bcast(time.monotonic())
        self._task, self._first = "", (0.0, 0.0)

    def stage[T](self, name: str, fresh: Callable[[], T], blank: T) -> T:
        """The variables of a stage: `blank` filled from a killed run, or else `fresh` ones."""
        self.stages[name] = blank if self.restore(name, blank) else fresh()
        return self.stages[name]

    def restore(self, name: str, variables: Any) -> bool:
        """Fill in a stage's variables, if they have been saved."""
        return False

    def save(self) -> None:
        """Store the variables of all stages."""

    def reach(self, task: str, share: float | None) -> None:
        """Note that this share of a task is done, and that the variables are fit to be saved."""
        now = self.comm.bcast(time.monotonic()) if self.comm.size > 1 else time.monotonic()
        if task != self._task:
            self._task, self._first = task, (now, share or 0.0)
        if now - self._shown >= 1 and self.comm.rank == 0:
            self._shown = now
            LOG.info(
                task + ("" if share is None else self._bar(now, share)), extra={"is_bar": True}
            )
        if self._is_due(now):
            self.save()
            self._saved = self.comm.bcast(time.monotonic())

    def _is_due(self, now: float) -> bool:
        return now - self._saved >= max(_SECONDS, _SHARE * (now - self._began))

    def _bar(self, now: float, share: float) -> str:
        (began, first), full = self._first, round(_BAR * share)
        bar = f" [{'#' * full}{'.' * (_BAR - full)}] {share:4.0%}"
        if share < first + 0.01:
            return bar
        return (
            f"{bar}, {timedelta(seconds=round((now - began) * (1 - share) / (share - first)))} left"
        )
