"""A number that follows a table in time."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..support import validation
from ..support.arrays import Floats, largest
from ..support.errors import InputError
from .tables.reading import read_table
from .tables.series import Series, read_series

_REPEATS = 0.01  # Values that differ by less than this share of their range are the same.
_ROUNDING = 1e-6  # Of the times in a file, as a share of their span.
_OVERSHOOT = 0.05  # A spline that strays further from straight lines shows corners or jumps.


@dataclass(frozen=True, eq=False)
class Waveform:
    """A number that follows a table in time. It may stand wherever a formula of t may.

    Args:
        times: The times, in ascending order.
        values: The value at each.
        file: A table, in place of `times` and `values`.
        columns: Which column is which, such as {"t": 1, "value": "Flow"}, if that is in doubt.
        scale: Multiplies the values.
        time_scale: Multiplies the times. By default, a unit in the header is taken to seconds.
    """

    times: ArrayLike | None = None
    values: ArrayLike | None = None
    _: KW_ONLY
    file: str | PathLike[str] | None = None
    columns: Mapping[str, str | int] | None = None
    scale: float | None = None
    time_scale: float | None = None

    @cached_property
    def _series(self) -> Series:
        """The rows, scaled. Each level states its problem anew, and must find the same."""
        scale, time_scale = self.scale, self.time_scale
        if time_scale is not None:
            validation.positive("time_scale", time_scale)
        if scale is not None:
            validation.positive(
                "the size of scale", abs(scale) if isinstance(scale, Real) else scale
            )
        if not isinstance(self.columns, Mapping | None):
            raise InputError("columns must be a table such as {t = 1, value = 2}.")
        if self.file is None:
            times, values, name = self._given_rows()
            times = times * (time_scale or 1)
        else:
            table = read_table(Path(self.file))
            times, values, name = read_series(table, self.columns or {}, time_scale, bool(scale))
        _check_rows(times, values)
        return Series(times, values * (scale or 1), name)

    def _given_rows(self) -> Series:
        with suppress(TypeError, ValueError):
            if (rows := np.array([self.times, self.values], dtype=float)).ndim == 2:
                return Series(rows[0], rows[1], "")
        raise InputError("it needs a file, or as many values as times.")

    def series(self, key: str) -> Series:
        """The rows, for the data with this key."""
        try:
            return self._series
        except InputError as error:
            raise self.refusal(key, str(error)) from None

    def refusal(self, key: str, reason: str) -> InputError:
        """The error for a reason that speaks of the table as "it"."""
        return InputError(f"{key}: cannot use {self.file or 'the waveform'}: {reason}")


def _check_rows(times: Floats, values: Floats) -> None:
    if len(times) < 2:
        raise InputError("it needs at least two rows.")
    if len(gaps := np.flatnonzero(~(np.isfinite(times) & np.isfinite(values)))):
        raise InputError(f"row {gaps[0] + 1} of its numbers lacks a time or a value.")
    if len(back := np.flatnonzero(np.diff(times) <= 0)):
        raise InputError(
            f"its times must rise, and {times[back[0] + 1]:g} follows {times[back[0]]:g}. For a "
            "jump, give two times that are close."
        )


def check_inflow(key: str, waveform: Waveform) -> None:
    """Refuse a table that may be no rate into the fluid, unless its `scale` settles that."""
    times, values, name = waveform.series(key)
    is_reversed = waveform.scale is not None and waveform.scale < 0
    net, gross = np.trapezoid([values, np.abs(values)], times)
    if not is_reversed and net < -_REPEATS * gross:
        raise waveform.refusal(
            key,
            "its mean is negative, as some programs write an inflow. Give a negative scale, such "
            "as scale = -1. For an outflow, give that to a table whose mean is positive.",
        )
    if waveform.scale is None and re.search("vel|speed|m/s", name.casefold()):
        raise waveform.refusal(
            key, f"{name!r} is a speed, and an inflow is a rate. Give the inlet's area as scale."
        )


def interpolant(key: str, waveform: Waveform, end: float, is_periodic: bool) -> Callable[..., Any]:
    """The waveform as a function of t: a cubic spline if it is smooth, or else straight lines."""
    from scipy.interpolate import make_interp_spline  # Slow to import.

    times, values, _ = waveform.series(key)
    try:
        if is_periodic:
            times, values = _one_period(times, values, end)
        else:
            _check_covers(times, end)
    except InputError as error:
        raise waveform.refusal(key, str(error)) from None
    curve = make_interp_spline(times, values, 1)
    if len(times) > 5:
        spline = make_interp_spline(times, values, 3, bc_type="periodic" if is_periodic else None)
        middles = (times[1:] + times[:-1]) / 2
        if largest(spline(middles) - curve(middles)) <= _OVERSHOOT * np.ptp(values):
            curve = spline
    if is_periodic:
        return lambda t: curve(times[0] + (t - times[0]) % end)
    return curve


def _check_covers(times: Floats, end: float) -> None:
    if times[0] > _ROUNDING * end or times[-1] < (1 - _ROUNDING) * end:
        raise InputError(
            f"it runs from t = {times[0]:g} to {times[-1]:g}, and the flow from 0 to {end:g}. Add "
            "rows, change time.end or time_scale, or give time.period if it repeats."
        )


def _one_period(times: Floats, values: Floats, period: float) -> tuple[Floats, Floats]:
    """The rows of one period, with the first again at its end."""
    length, spacing = times[-1] - times[0], np.diff(times)
    extent = f"it runs from t = {times[0]:g} to {times[-1]:g}"
    if period - length > 1.5 * spacing.max():
        raise InputError(
            f"{extent}, which is too short for the period {period:g}. Change time.period or "
            "time_scale."
        )
    later = times > times[0] + period - min(spacing.min(), period) / 4
    own = np.r_[times[~later], times[0] + period], np.r_[values[~later], values[0]]
    earlier = np.interp(times[later], times[~later], values[~later], period=period)
    if largest(values[later] - earlier) > _REPEATS * np.ptp(values):
        raise InputError(
            f"{extent}, and does not repeat after {period:g}. If its rows are one period, and the "
            f"first comes next, set time.period = {length + spacing[-1]:g}, or change time_scale."
        )
    return own
