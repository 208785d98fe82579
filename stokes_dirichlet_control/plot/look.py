"""How the user wants a view to look."""

import re
import reprlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..support.arrays import Floats, unit
from ..support.errors import InputError

_AZIMUTH, _ELEVATION = np.radians(25), np.radians(25)


@dataclass(frozen=True)
class Look:
    """The keywords of the views. `view` and `section` are for 3D."""

    width: float | None = None
    view: Sequence[float] | None = None
    section: str | None = None

    def check(self, box: Floats) -> None:
        """Raise unless the keywords have a meaning for a result with this bounding box."""
        if box.shape[1] == 2 and (self.view is not None or self.section is not None):
            raise InputError("view and section are for results in 3D.")
        if box.shape[1] == 3:
            self.rotation(box)
            self.plane(box)

    def rotation(self, box: Floats) -> Floats:
        """The matrix whose columns point to the right, upwards and to the camera."""
        right, up = _axes(box)
        level = np.cos(_AZIMUTH) * np.cross(right, up) - np.sin(_AZIMUTH) * right
        eye = np.cos(_ELEVATION) * level + np.sin(_ELEVATION) * up
        if self.view is not None:
            eye = _direction(self.view)
        across = unit(np.cross(up, eye)) if abs(up @ eye) < 1 - 1e-9 else right
        return np.array([across, np.cross(eye, across), eye]).T

    def plane(self, box: Floats) -> tuple[Floats, float | None]:
        """The axis across the slice, and its coordinate if that is given.

        By default the slice faces the front, or lies flat in a flat domain.
        """
        if self.section is None:
            (right, up), extent = _axes(box), np.ptp(box, axis=0)
            front = np.abs(np.cross(right, up))
            return (up if 2 * extent @ up < extent @ front else front), None
        if not (found := re.fullmatch(r"\s*([xyz])\s*(?:=(.+))?", str(self.section).lower())):
            raise InputError(f'section must be such as "y" or "y = 0.5", not {self.section!r}.')
        axis = "xyz".index(found[1])
        (low, high), place = box[:, axis], _number(found[2]) if found[2] else None
        if place is not None and not low < place < high:
            raise InputError(f"section: {found[1]} must lie between {low:g} and {high:g}.")
        return np.eye(3)[axis], place


def _axes(box: Floats) -> Floats:
    """The axes that run across and up the picture: the longest, and z if possible."""
    extent = np.ptp(box, axis=0)
    across = int(np.argmax(extent.round(12 - int(np.log10(extent.max())))))
    return np.eye(3)[[across, 2 if across != 2 else 1]]


def _number(given: Any) -> float:
    try:
        return float(given)
    except (TypeError, ValueError):
        return np.nan


def _direction(view: Sequence[float]) -> Floats:
    is_vector = isinstance(view, list | tuple | np.ndarray) and len(view) == 3
    vector = np.array([*map(_number, view)]) if is_vector else np.zeros(3)
    if not (vector.any() and np.isfinite(vector).all()):
        raise InputError(f"view must be a direction such as (1, -2, 1), not {reprlib.repr(view)}.")
    return unit(vector)
