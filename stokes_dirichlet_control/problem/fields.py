"""Data as users give it: numbers, formulas, functions of the coordinate or DOLFINx Functions."""

import inspect
import reprlib
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, NoReturn

import numpy as np
import ufl
from dolfinx.mesh import Mesh

from ..fem.compiler import Parameter
from ..support.arrays import Floats, Indices
from ..support.errors import InputError
from .binding import bind
from .clock import Clock
from .formula import Formula, names_in, parse_formula, parse_names
from .waveform import Waveform

type Data = (
    float | str | Sequence[Any] | Floats | Callable[..., Any] | Waveform | ufl.core.expr.Expr
)


type Range = tuple[float, float]

ZERO = (0.0, 0.0)  # The default of a vector, in any dimension.


class Field:
    """Data that belongs to no mesh. `key` names it in messages.

    It is a vector, a `scalar`, or if that is None whichever it is given as.
    """

    def __init__(self, key: str, data: Data, dim: int, *, scalar: bool | None = False) -> None:
        self.key, self._dim = key, dim
        self._shapes = [(), (dim,)] if scalar is None else [() if scalar else (dim,)]
        self._data = self._parse([0.0] * dim if data is ZERO else data)

    @property
    def constant(self) -> Floats | None:
        """The value, if it is given as plain numbers."""
        return np.array(self._data) if all(isinstance(e, float) for e in self._entries) else None

    @property
    def is_vector(self) -> bool:
        """Whether the data can only be a vector."""
        return () not in self._shapes

    @property
    def waveforms(self) -> list[Waveform]:
        """The waveforms among its components."""
        return [entry for entry in self._entries if isinstance(entry, Waveform)]

    @cached_property
    def is_timed(self) -> bool:
        """Whether the data depend on time."""
        return any(map(_is_timed, self._entries))

    @property
    def _entries(self) -> list[Any]:
        return self._data if isinstance(self._data, list) else [self._data]

    def expression(self, mesh: Mesh, cells: Indices, clock: Clock | None = None) -> Any:
        """The data as UFL on a mesh, valid on these cells at least. Timed data need a clock."""
        if self.constant is not None:
            return Parameter(mesh, self.constant)
        build = partial(self._build, mesh=mesh, cells=cells, clock=clock)
        if isinstance(self._data, list):
            return ufl.as_vector([build(entry, [()]) for entry in self._data])
        return build(self._data, self._shapes)

    def _parse(self, data: Any) -> Any:
        if isinstance(data, np.ndarray):
            data = data.tolist()
        if callable(data):
            return data
        is_list = isinstance(data, list | tuple)
        if () in self._shapes and not (is_list and len(self._shapes) > 1):
            return self._parse_entry(data, "one number or formula")
        if not is_list or len(data) != self._dim:
            count = "two" if self._dim == 2 else "three"
            self._refuse(data, f"a list of {count} numbers or formulas")
        return [self._parse_entry(entry, "made of numbers or formulas") for entry in data]

    def _parse_entry(self, entry: Any, wanted: str) -> Any:
        if isinstance(entry, str):
            return parse_formula(self.key, entry, self._dim)
        if callable(entry) or isinstance(entry, Waveform):
            return entry
        is_number = isinstance(entry, int | float | np.integer | np.floating)
        if isinstance(entry, bool) or not is_number or entry != entry:
            self._refuse(entry, wanted)
        # A whole number can be too large for a float. As text, it becomes infinity.
        return float(str(entry)) if isinstance(entry, int) else float(entry)

    def _refuse(self, data: Any, wanted: str) -> NoReturn:
        raise InputError(f"{self.key} must be {wanted}, not {reprlib.repr(data)}.")

    def _build(
        self, data: Any, shapes: Sequence[Any], mesh: Mesh, cells: Indices, clock: Clock | None
    ) -> Any:
        x, times = ufl.SpatialCoordinate(mesh), []
        if _is_timed(data):
            if clock is None:
                raise InputError(f"{self.key} may not depend on time.")
            if isinstance(data, Waveform):
                return clock.parameter(self.key, data)
            times = [clock.time]
        if isinstance(data, Formula):
            variables = dict(zip("xyz", x)) | dict(zip("t", times))
            return data.to_ufl(variables, lambda value: Parameter(mesh, value))
        if isinstance(data, float):
            return Parameter(mesh, data)
        is_ufl = isinstance(data, ufl.core.expr.Expr)
        value = data if is_ufl else call_with_ufl(self.key, data, x, *times)
        if value.ufl_shape not in shapes:
            raise InputError(f"{self.key} must have shape {shapes[-1]}, not {value.ufl_shape}.")
        if isinstance(value, ufl.constantvalue.Zero):
            return Parameter(mesh, np.zeros(value.ufl_shape))
        return bind(self.key, value, mesh, cells, *times)


def _is_timed(entry: Any) -> bool:
    if isinstance(entry, Formula):
        return "t" in names_in(entry)
    if callable(entry) and not isinstance(entry, ufl.core.expr.Expr):
        return required_arguments(entry) == 2
    return isinstance(entry, Waveform)


def required_arguments(function: Callable[..., Any]) -> int:
    """How many arguments of a user's function have no default."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # A builtin may not tell.
        return 1
    return sum(p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD for p in parameters)


def number(key: str, data: Any, allowed: float = 0.0) -> float:
    """A number, or a formula with no coordinate. It is finite, or else the one `allowed`."""
    value = Field(key, data, 3, scalar=True).constant
    if value is None or not (np.isfinite(value) or value == allowed):
        raise InputError(f"{key} must be a finite number, not {reprlib.repr(data)}.")
    return float(value)


def timed_number(key: str, given: Any) -> Field | None:
    """A number as a field, if it is a formula or a function of t, or a waveform."""
    if callable(function := given) and required_arguments(function) == 1:
        given = lambda x, t: function(t)  # noqa: E731
    is_data = callable(given) or isinstance(given, str | Waveform)
    if not (is_data and (field := Field(key, given, 3, scalar=True)).is_timed):
        return None
    if isinstance(given, str):
        parse_names(key, given, ["t"])  # It refuses a coordinate.
    return field


def call_with_ufl(key: str, function: Callable[..., Any], *arguments: Any) -> Any:
    """The UFL expression that a user's function returns."""
    try:
        value = function(*arguments)
        is_list = isinstance(value, list | tuple | np.ndarray)
        return ufl.as_vector(list(value)) if is_list else ufl.as_ufl(value)
    except Exception as error:
        raise InputError(
            f"{key}: the function is called with UFL objects and must return UFL, so use ufl.sin "
            f"and ufl.conditional, not NumPy or if. It raised {type(error).__name__}: {error}"
        ) from error


def checked_range(key: str, ends: Any) -> Range:
    """A pair of a lowest and a highest value, either of which may be infinite."""
    low, high = number(key, ends[0], -np.inf), number(key, ends[1], np.inf)
    if low > high:
        raise InputError(f"{key}: the lowest ({low:g}) is above the highest ({high:g}).")
    return low, high
