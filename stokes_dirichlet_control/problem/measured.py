"""Measured velocities, checked and carried into the coordinates of the mesh."""

import csv
import os
import reprlib
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from dolfinx.mesh import Mesh

from ..assembly.compiler import Parameter
from ..errors import InputError
from ..measurement_files.table import check_size
from ..measurement_files.vectors import Vectors, read_vectors
from ..mesh.domain import Domain
from ..support import parallel, validation
from ..support.arrays import Floats, Indices, Mask
from ..support.notices import LOG
from .fields import ZERO, Field, number
from .objectives import Measurements
from .outliers import find_wild

# Each refinement makes a new problem of the same terms, and must not read them again.
_READ: WeakKeyDictionary[Measurements, dict[tuple[int, bool], "Samples"]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Samples:
    """The valid vectors, which every rank has. Components that are not `measured` are zero."""

    points: Floats
    values: Floats
    measured: Mask
    invalid: int
    source: str
    is_control: bool  # They are from a run's control.csv.

    @cached_property
    def digest(self) -> int:
        """It changes with any of the numbers."""
        return zlib.crc32(np.c_[self.points, self.values].tobytes() + self.measured.tobytes())

    @cached_property
    def wild(self) -> Mask:
        """The vectors that stand out from their neighbours."""
        return find_wild(self.points, self.values[:, self.measured])


class Tabulated(Field):
    """A velocity that a table gives. It has values only along a part, and no slope across it."""

    def __init__(self, key: str, samples: Samples) -> None:
        super().__init__(key, ZERO, len(samples.measured))
        self.samples = samples

    @property
    def constant(self) -> None:
        return None

    def expression(self, mesh: Mesh, cells: Indices) -> Any:
        return Parameter(mesh, np.zeros(self._dim))


@dataclass(frozen=True)
class MeasuredTerm:
    """A `Measurements`, checked."""

    name: str
    objective: Measurements
    weight: float
    samples: Samples
    drops: bool

    @property
    def dropped(self) -> Mask:
        """The vectors that it leaves out."""
        return self.samples.wild if self.drops else np.zeros(len(self.samples.points), dtype=bool)


def resolve_measurements(domain: Domain, name: str, given: Measurements) -> MeasuredTerm:
    """All ranks must call this."""
    key = f"objective.{name}"
    weight = validation.positive(f"{key}.weight", given.weight)
    drops = validation.keyword(f"{key}.outliers", given.outliers, ("keep", "drop")) == "drop"
    return MeasuredTerm(name, given, weight, read_samples(domain, key, given), drops)


def read_samples(
    domain: Domain, key: str, given: Measurements, is_profile: bool = False
) -> Samples:
    """All ranks must call this."""
    comm, dim = domain.comm, domain.dim
    read = _READ.setdefault(given, {})
    if parallel.any_rank(comm, (dim, is_profile) not in read):
        if given.file is None:
            with parallel.together(comm):
                samples = _placed(key, given, _from_arrays(key, given, dim))
            if len(set(comm.allgather(samples.digest))) > 1:
                raise InputError(f"{key}: all ranks must give the same points and values.")
        else:
            samples = parallel.on_root(
                comm, lambda: _placed(key, given, _from_file(key, given, dim, is_profile))
            )
        read[dim, is_profile] = samples
    return read[dim, is_profile]


def _from_arrays(key: str, given: Measurements, dim: int) -> Vectors:
    if given.points is None or given.values is None:
        raise InputError(f"{key}.file is missing. In Python, give file=, or points and values.")
    if given.columns is not None or given.zeros is not None:
        raise InputError(f"{key}: columns and zeros are for a file.")
    try:
        check_size(np.size(given.points) // dim)
        points, values = (
            np.ma.asarray(array, dtype=float).filled(np.nan)
            for array in (given.points, given.values)
        )
    except (TypeError, ValueError) as error:
        raise InputError(f"{key}: points and values cannot be used: {error}") from None
    if points.shape != values.shape or points.shape[1:] != (dim,):
        raise InputError(
            f"{key}: points and values need a row of {dim} numbers for each vector, and have the "
            f"shapes {points.shape} and {values.shape}. A component that was not measured is NaN."
        )
    return Vectors(points, values, np.ones(len(points), dtype=bool), "arrays", {})


def _from_file(key: str, given: Measurements, dim: int, is_profile: bool) -> Vectors:
    if given.points is not None or given.values is not None:
        raise InputError(f"{key}: give a file, or points and values, not both.")
    if not isinstance(given.file, str | os.PathLike):
        raise InputError(f"{key}.file must be a file name, not {reprlib.repr(given.file)}.")
    if not isinstance(given.columns, Mapping | None):
        raise InputError(f'{key}.columns must be a table such as {{x = 1, u = "Vx"}}.')
    zeros = given.zeros
    zeros = None if zeros is None else validation.keyword(f"{key}.zeros", zeros, ("keep", "drop"))
    try:
        return read_vectors(Path(given.file), given.columns or {}, zeros, dim, is_profile)
    except (InputError, OSError, csv.Error) as error:
        raise InputError(f"{key}, in {given.file}: {error}") from None


def _placed(key: str, given: Measurements, vectors: Vectors) -> Samples:
    """x = origin + scale · the file's x. A negative scale mirrors the velocity too."""
    dim, (points, values) = vectors.points.shape[1], (vectors.points, vectors.values)
    scale = _by_axis(f"{key}.scale", given.scale, 1.0, dim)
    speed = _by_axis(f"{key}.velocity_scale", given.velocity_scale, 1.0, dim)
    origin = _by_axis(f"{key}.origin", given.origin, 0.0, dim)
    placed, measured = (np.isfinite(array).any(axis=0) for array in (points, values))
    valid = vectors.valid & np.isfinite(np.c_[points[:, placed], values[:, measured]]).all(axis=1)
    if not (valid.any() and measured.any() and placed.any()):
        raise InputError(
            f"{key}: all {len(valid):,} vectors of {vectors.source} are invalid or empty."
        )
    if not placed.all() and given.origin is None:
        raise InputError(
            f"{key}: {vectors.source} has no {'xyz'[placed.argmin()]}. Say where in the mesh its "
            f"points lie, with origin = [{', '.join('xyz'[:dim])}]."
        )
    _warn_of_units(key, given, vectors, np.abs(scale), np.abs(speed))
    return Samples(
        origin + scale * np.where(placed, points[valid], 0.0),
        speed * np.sign(scale) * np.where(measured, values[valid], 0.0),
        measured,
        int((~valid).sum()),
        vectors.source,
        any(found.family.startswith("control") for found in vectors.meanings.values()),
    )


def _by_axis(key: str, given: Any, default: float, dim: int) -> Floats:
    """A factor may be one number for all axes, and an origin may be zero."""
    if given is None:
        return np.full(dim, default)
    entries = list(given) if isinstance(given, list | tuple | np.ndarray) else [given] * dim
    if len(entries) != dim or (default == 0 and np.ndim(given) == 0):
        raise InputError(
            f"{key} must be {'a number, or ' * (default != 0)}a list of {dim} numbers."
        )
    numbers = np.array([number(key, entry) for entry in entries])
    if default != 0 and not numbers.all():
        raise InputError(f"{key} must be finite, and not zero.")
    return numbers


def _warn_of_units(
    key: str, given: Measurements, vectors: Vectors, scale: Floats, speed: Floats
) -> None:
    """The mesh has no unit, but the file's must agree with each other once they are scaled."""
    factors, meanings = dict(zip("xyz", scale)) | dict(zip("uvw", speed)), vectors.meanings
    metres = [found.metres / factors[role] for role, found in meanings.items() if found.metres]
    in_pixels = any(found.in_pixels for found in meanings.values())
    if (in_pixels and given.velocity_scale is None) or (
        metres and max(metres) > 1.001 * min(metres)
    ):
        units = ", ".join(
            f"{role} in {found.unit}" for role, found in meanings.items() if found.unit
        )
        LOG.warning(
            f"{key}: the file has {units}. As scaled, lengths and speeds are not in one physical "
            "unit, so pressures and forces may be off. See scale and velocity_scale."
        )
