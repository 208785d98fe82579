"""A velocity that a table gives along a part of the boundary."""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from dolfinx.mesh import Mesh

from ..fem.compiler import Parameter
from ..support import errors
from ..support.arrays import Floats, Indices
from ..support.errors import InputError
from .clock import Clock
from .fields import ZERO, Field
from .measured import Samples
from .waveform import Waveform

_FAINT = 1e-6  # A mode so much weaker than the first is below the digits of any table.


class Tabulated(Field):
    """A velocity that has values only along a part, and no slope across it.

    It is the sum of its `modes`, which are tables. In time, each has one of the `waveforms` as
    its factor.
    """

    def __init__(self, key: str, samples: Samples) -> None:
        super().__init__(key, ZERO, len(samples.measured))
        self.samples = samples
        self.modes, self._factors = _separated(key, samples)
        self.is_timed = bool(self._factors)

    @property
    def constant(self) -> None:
        return None

    @property
    def waveforms(self) -> list[Waveform]:
        return self._factors

    def factors(self, clock: Clock | None) -> Floats:
        """The factor of each mode, at the clock's time."""
        if not (clock and self._factors):
            return np.ones(1)
        return np.array([clock.parameter(self.key, own).value for own in self._factors])

    def expression(self, mesh: Mesh, cells: Indices, clock: Clock | None = None) -> Any:
        return Parameter(mesh, np.zeros(self._dim))


@lru_cache(8)  # Each level states its problem anew.
def _separated(key: str, samples: Samples) -> tuple[list[Samples], list[Waveform]]:
    """A table's singular vectors in space and in time, so that each is interpolated only once."""
    if samples.times is None or len(times := np.unique(samples.times)) == 1:
        return [samples], []
    _, first, place = np.unique(samples.points, True, True, axis=0)
    instant = np.searchsorted(times, samples.times)
    counts = np.bincount(instant * len(first) + place.ravel(), minlength=len(times) * len(first))
    if (counts != 1).any():
        when, where = divmod(int((counts != 1).argmax()), len(first))
        raise InputError(
            f"{key}: the table needs one valid row for each point at each time, and at "
            f"t = {times[when]:g} has {counts[counts != 1][0]} for "
            f"{errors.place(samples.points[first[where]])}."
        )
    values = samples.values[np.lexsort([place.ravel(), instant])].reshape(len(times), -1)
    factors, sizes, shapes = np.linalg.svd(values, full_matrices=False)
    count, rows = max(np.count_nonzero(sizes > _FAINT * sizes[0]), 1), samples.among(first)
    shapes = (sizes[:, None] * shapes)[:count].reshape(count, len(first), -1)
    modes = [replace(rows, values=shape) for shape in shapes]
    return modes, [Waveform(times, own) for own in factors.T[:count]]
