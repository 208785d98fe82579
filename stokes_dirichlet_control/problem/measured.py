"""Measured velocities, checked and carried into the coordinates of the mesh."""

import csv
import os
import reprlib
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ..mesh.domain import Domain
from ..support import parallel, validation
from ..support.arrays import Floats, Indices, Mask
from ..support.errors import InputError
from ..support.notices import LOG
from .fields import Range, number
from .objectives import Measurements
from .outliers import find_wild
from .tables.table import check_size
from .tables.units import describe_units, in_pixels, speed_factors
from .tables.vectors import Vectors, are_repeated, read_vectors
from .time import Span, checked_during

# Each refinement makes a new problem of the same terms, and must not read them again.
_READ: WeakKeyDictionary[Measurements, dict[tuple[Any, ...], "Samples"]] = WeakKeyDictionary()
_ROUNDING = 1e-6  # Of the times in a file, as a share of the flow's span.


@dataclass(frozen=True, eq=False)
class Samples:
    """The valid vectors, which every rank has. Components that are not `measured` are zero.

    Only a table for a boundary has coordinates that are `unplaced`, and its part gives them.
    """

    points: Floats
    values: Floats
    measured: Mask
    invalid: int
    zeros: int  # Those of the invalid ones that are so because they are exactly zero.
    source: str
    is_control: bool  # They are from a run's control.csv.
    file: Path | None
    unplaced: Mask
    may_be_speed: str  # The name of the only column of velocity, if that may hold the speed.
    is_mirrored: Mask  # The vectors that were measured beyond the axis.
    times: Floats | None

    @cached_property
    def digest(self) -> int:
        """A checksum of the points, the values and any times."""
        times = b"" if self.times is None else self.times.tobytes()
        rows = np.c_[self.points, self.values].tobytes()
        return zlib.crc32(rows + self.measured.tobytes() + times)

    @cached_property
    def pictures(self) -> list[Indices]:
        """The rows that were measured together: at one time, and on one side of an axis."""
        instants = 0 if self.times is None else np.unique(self.times, return_inverse=True)[1]
        order = np.argsort(keys := 2 * instants + self.is_mirrored, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)

    def among(self, rows: Mask | Indices) -> "Samples":
        """The samples of these rows."""
        arrays = {
            name: getattr(self, name) for name in ("points", "values", "is_mirrored", "times")
        }
        return replace(self, **{name: own[rows] for name, own in arrays.items() if own is not None})

    @property
    def left_out(self) -> str:
        """The count of the invalid vectors, for a report."""
        zeros = f" ({self.zeros:,} of them exactly zero)" if self.zeros else ""
        return f"{self.invalid:,} invalid{zeros}"

    @cached_property
    def wild(self) -> Mask:
        """The vectors that stand out from their neighbours."""
        wild = np.zeros(len(self.points), dtype=bool)
        for rows in self.pictures:
            wild[rows] = find_wild(self.points[rows], self.values[rows][:, self.measured])
        return wild


def mirrored(vectors: Floats, outwards: tuple[float, ...]) -> Floats:
    """Points or vectors, mirrored in the axis from which the mesh lies `outwards`."""
    return vectors * (1 - 2 * np.abs(outwards))


@dataclass(frozen=True)
class MeasuredTerm:
    """A `Measurements`, checked."""

    name: str
    objective: Measurements
    weight: float
    samples: Samples
    drops: bool
    during: Range | None

    @property
    def is_dated(self) -> bool:
        """Whether each vector belongs to a time of its own."""
        return self.samples.times is not None

    @property
    def dropped(self) -> Mask:
        """The vectors that the term leaves out before any fit."""
        return self.samples.wild if self.drops else np.zeros(len(self.samples.points), dtype=bool)


def resolve_measurements(
    domain: Domain, span: Span | None, name: str, given: Measurements
) -> MeasuredTerm:
    """The checked term, with its samples read. All ranks must call this."""
    key = f"objective.{name}"
    weight = validation.positive(f"{key}.weight", given.weight)
    drops = _drops(f"{key}.outliers", given.outliers, by_default=True)
    samples = read_samples(domain, key, given, in_time=span is not None)
    during = checked_during(key, given.during, span)
    if span and span.length:
        samples = _within(key, samples, span.length, span.is_periodic, during)
    return MeasuredTerm(name, given, weight, samples, drops, during)


def _within(
    key: str, samples: Samples, length: float, is_periodic: bool, during: Range | None
) -> Samples:
    """The samples that count for a flow in time, with their times within its span."""
    if (times := samples.times) is None:
        if are_repeated(samples.points):
            raise InputError(
                f"{key}: its points come several times, and no column is known to be the time. "
                'Name one, as in columns.t = "phase", with its time_scale.'
            )
        return samples
    first = times.min() if is_periodic else 0
    if times.min() < first or times.max() - first > length * (1 + _ROUNDING):
        raise InputError(
            f"{key}: its times run from {times.min():g} to {times.max():g}, and the flow's from 0 "
            f"to {length:g}. Change the flow's time, or time_scale."
        )
    samples = replace(samples, times=times % length if is_periodic else times.clip(max=length))
    assert samples.times is not None
    first, last = during or (0, length)
    if not (rows := (first <= samples.times) & (samples.times <= last)).any():
        raise InputError(f"{key}.during: no vector was measured in that time.")
    return samples.among(rows)


def read_samples(
    domain: Domain, key: str, given: Measurements, is_profile: bool = False, in_time: bool = False
) -> Samples:
    """The valid vectors in the mesh's coordinates, read only once. All ranks must call this."""
    if given.time_scale is not None:
        validation.positive(f"{key}.time_scale", given.time_scale)
    if given.times is not None and not (in_time or is_profile):
        raise InputError(f"{key}.times needs time.end or time.period.")
    comm, dim = domain.comm, domain.dim
    if is_profile and _drops(f"{key}.outliers", given.outliers, by_default=False):
        raise InputError(f"{key}: only a fit can drop outliers. Remove them from the table.")
    read = _READ.setdefault(given, {})
    use = dim, is_profile, in_time, domain.body.outwards
    if parallel.any_rank(comm, use not in read):
        if given.file is None:
            with parallel.together(comm):
                samples = _placed(key, given, _from_arrays(key, given, dim), is_profile)
            if len(set(comm.allgather(samples.digest))) > 1:
                raise InputError(f"{key}: all ranks must give the same points and values.")
        else:
            vectors = partial(_from_file, key, given, dim, is_profile, in_time)
            samples = parallel.on_root(comm, lambda: _placed(key, given, vectors(), is_profile))
        # A table's halves are laid on its part one by one.
        read[use] = samples if is_profile else _folded(samples, domain.body.outwards)
    return read[use]


def _folded(samples: Samples, outwards: tuple[float, ...] | None) -> Samples:
    """The samples, with the vectors beyond the axis mirrored into the section."""
    if outwards is None:
        return samples
    is_beyond = samples.points @ outwards < 0
    points, values = (
        np.where(is_beyond[:, None], mirrored(each, outwards), each)
        for each in (samples.points, samples.values)
    )
    return replace(samples, points=points, values=values, is_mirrored=is_beyond)


def _drops(key: str, word: str | None, by_default: bool) -> bool:
    return by_default if word is None else validation.keyword(key, word, ("keep", "drop")) == "drop"


def _from_arrays(key: str, given: Measurements, dim: int) -> Vectors:
    if given.points is None or given.values is None:
        raise InputError(f"{key}.file is missing. In Python, give file=, or points and values.")
    if given.columns is not None:
        raise InputError(f"{key}: columns are for a file.")
    try:
        check_size(np.size(given.points) // dim)
        points, values = (
            np.ma.asarray(array, dtype=float).filled(np.nan)
            for array in (given.points, given.values)
        )
        times = None
        if given.times is not None:
            times = (given.time_scale or 1.0) * np.broadcast_to(given.times, len(points))
    except (TypeError, ValueError) as error:
        raise InputError(f"{key}: points and values cannot be used: {error}") from None
    if points.shape != values.shape or points.shape[1:] != (dim,):
        raise InputError(
            f"{key}: points and values need a row of {dim} numbers for each vector, and have the "
            f"shapes {points.shape} and {values.shape}. A component that was not measured is NaN."
        )
    return Vectors(points, values, np.ones(len(points), dtype=bool), "arrays", {}, times=times)


def _from_file(key: str, given: Measurements, dim: int, is_profile: bool, in_time: bool) -> Vectors:
    if not (given.points is None and given.values is None and given.times is None):
        raise InputError(f"{key}: give a file, or points and values, not both.")
    if not isinstance(given.file, str | os.PathLike):
        raise InputError(f"{key}.file must be a file name, not {reprlib.repr(given.file)}.")
    if not isinstance(given.columns, Mapping | None):
        raise InputError(f'{key}.columns must be a table such as {{x = 1, u = "Vx"}}.')
    try:
        return read_vectors(
            Path(given.file), given.columns or {}, dim, is_profile, in_time, given.time_scale
        )
    except (InputError, OSError, csv.Error) as error:
        raise InputError(f"{key}, in {given.file}: {error}") from None


def _placed(key: str, given: Measurements, vectors: Vectors, is_profile: bool) -> Samples:
    """The vectors at origin + scale · the file's x. A negative scale mirrors the velocity too."""
    dim, (points, values) = vectors.points.shape[1], (vectors.points, vectors.values)
    scale = _by_axis(f"{key}.scale", given.scale, 1.0, dim)
    speed = _speed_factors(key, given, vectors, scale)
    origin = _by_axis(f"{key}.origin", given.origin, 0.0, dim)
    placed, measured = (np.isfinite(array).any(axis=0) for array in (points, values))
    valid = vectors.valid & np.isfinite(np.c_[points[:, placed], values[:, measured]]).all(axis=1)
    if vectors.times is not None:
        valid &= np.isfinite(vectors.times)
    if not (valid.any() and measured.any() and placed.any()):
        raise InputError(
            f"{key}: all {len(valid):,} vectors of {vectors.source} are invalid or empty."
        )
    unplaced = ~placed & (given.origin is None)
    if unplaced.any() and not is_profile:
        raise InputError(
            f"{key}: {vectors.source} has no {'xyz'[placed.argmin()]}. Say where in the mesh its "
            f"points lie, with origin = [{', '.join('xyz'[:dim])}]."
        )
    if is_profile and given.file is not None and not valid.all():
        LOG.warning(
            f"{key}: row {valid.argmin() + 1:,} of the data is empty or invalid. Such rows are "
            f"left out: {(~valid).sum():,} of {len(valid):,}."
        )
    masked = _masked(key, given, valid, values[:, measured], is_profile)
    valid &= ~masked
    is_converted = given.velocity_scale is None and not np.allclose(speed, 1)
    return Samples(
        origin + scale * np.where(placed, points[valid], 0.0),
        speed * np.sign(scale) * np.where(measured, values[valid], 0.0),
        measured,
        int((~valid).sum()),
        int(masked.sum()),
        f"{vectors.source}, with its speeds times {speed[0]:g}" if is_converted else vectors.source,
        any(found.family.startswith("control") for found in vectors.meanings.values()),
        None if given.file is None else Path(given.file).absolute(),
        unplaced,
        vectors.may_be_speed,
        np.zeros(valid.sum(), dtype=bool),
        None if vectors.times is None else vectors.times[valid],
    )


def _masked(key: str, given: Measurements, valid: Mask, values: Floats, is_profile: bool) -> Mask:
    """The valid vectors that are left out for being exactly zero, as programs write masked ones.

    A profile is at rest in places. Arrays that are all zero are a target, and mask nothing.
    """
    at_rest = valid & ~values.any(axis=1)
    are_all = bool((at_rest == valid).all())
    are_meant = is_profile or (are_all and given.file is None)
    if not _drops(f"{key}.zeros", given.zeros, by_default=not are_meant):
        return np.zeros_like(valid)
    if are_all:
        raise InputError(
            f"{key}: all {valid.sum():,} valid vectors are exactly zero, as masked ones are. If "
            'they are meant, say zeros = "keep".'
        )
    return at_rest


def _by_axis(key: str, given: Any, default: float, dim: int) -> Floats:
    """A factor may be one number for all axes, and an origin may be zero."""
    if given is None:
        return np.full(dim, default)
    entries = list(given) if isinstance(given, list | tuple | np.ndarray) else [given] * dim
    if len(entries) != dim or (default == 0 and np.ndim(given) == 0):
        either = "a number, or " if default else ""
        raise InputError(f"{key} must be {either}a list of {dim} numbers.")
    numbers = np.array([number(key, entry) for entry in entries])
    if default != 0 and not numbers.all():
        raise InputError(f"{key} must be finite, and not zero.")
    return numbers


def _speed_factors(key: str, given: Measurements, vectors: Vectors, scale: Floats) -> Floats:
    """`velocity_scale`, or else what the header's units ask for.

    A `scale` that is written as 1 takes the file's numbers as they are.
    """
    speed = _by_axis(f"{key}.velocity_scale", given.velocity_scale, 1.0, len(scale))
    converts = given.velocity_scale is None and not (np.isscalar(given.scale) and scale[0] == 1)
    try:
        wanted = speed_factors(vectors.units, scale)
    except InputError as error:
        if converts:
            raise InputError(f"{key}, in {given.file}: {error}") from None
        is_doubtful = given.velocity_scale is None
    else:
        if converts and wanted is not None:
            return wanted
        is_doubtful = wanted is not None and not np.allclose(np.abs(speed) / wanted, 1, 1e-3)
    if is_doubtful or (converts and any(map(in_pixels, vectors.units.values()))):
        LOG.warning(
            f"{key}: the file has {describe_units(vectors.units)}. As scaled, speeds may not be in "
            "the mesh's length per second, which puts pressures and forces off. See velocity_scale."
        )
    return speed
