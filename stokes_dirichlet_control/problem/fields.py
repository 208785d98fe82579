"""Data as users give it: numbers, formulas, functions of the coordinate or DOLFINx Functions."""

import reprlib
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import numpy as np
import ufl
from dolfinx.mesh import Mesh

from ..assembly.compiler import Parameter
from ..errors import InputError
from ..support.arrays import Floats, Indices
from .binding import bind
from .formula import Formula, parse_formula

type Data = float | str | Sequence[Any] | Floats | Callable[[Any], Any] | ufl.core.expr.Expr


class Field:
    """Scalar or vector data that belongs to no mesh. `key` names it in messages."""

    def __init__(self, key: str, data: Data, *, scalar: bool = False) -> None:
        self.key = key
        self.shape: tuple[int, ...] = () if scalar else (2,)
        self._data = self._parse(data)

    @property
    def constant(self) -> Floats | None:
        """The value, if it is given as plain numbers."""
        entries = self._data if isinstance(self._data, list) else [self._data]
        return np.array(self._data) if all(isinstance(e, float) for e in entries) else None

    def expression(self, mesh: Mesh, cells: Indices) -> Any:
        """The data as UFL on a mesh, valid on these cells at least."""
        if self.constant is not None:
            return Parameter(mesh, self.constant)
        if isinstance(self._data, list):
            return ufl.as_vector([self._build(entry, (), mesh, cells) for entry in self._data])
        return self._build(self._data, self.shape, mesh, cells)

    def _parse(self, data: Any) -> Any:
        if isinstance(data, np.ndarray):
            data = data.tolist()
        if callable(data):
            return data
        if not self.shape:
            return self._parse_entry(data, "one number or formula")
        if not isinstance(data, list | tuple) or len(data) != 2:
            self._refuse(data, "a list of two numbers or formulas")
        return [self._parse_entry(entry, "made of numbers or formulas") for entry in data]

    def _parse_entry(self, entry: Any, wanted: str) -> Any:
        if isinstance(entry, str):
            return parse_formula(self.key, entry)
        if callable(entry):
            return entry
        if (
            isinstance(entry, bool)
            or not isinstance(entry, int | float | np.integer | np.floating)
            or entry != entry
        ):
            self._refuse(entry, wanted)
        # A whole number can be too large for a float. As text, it becomes infinity.
        return float(str(entry)) if isinstance(entry, int) else float(entry)

    def _refuse(self, data: Any, wanted: str) -> NoReturn:
        raise InputError(f"{self.key} must be {wanted}, not {reprlib.repr(data)}.")

    def _build(self, data: Any, shape: tuple[int, ...], mesh: Mesh, cells: Indices) -> Any:
        x = ufl.SpatialCoordinate(mesh)
        if isinstance(data, Formula):
            return data.to_ufl(x, lambda value: Parameter(mesh, value))
        if isinstance(data, float):
            return Parameter(mesh, data)
        value = data if isinstance(data, ufl.core.expr.Expr) else call_with_ufl(self.key, data, x)
        if value.ufl_shape != shape:
            raise InputError(f"{self.key} must have shape {shape}, not {value.ufl_shape}.")
        if isinstance(value, ufl.constantvalue.Zero):
            return Parameter(mesh, np.zeros(shape))
        return bind(self.key, value, mesh, cells)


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
