"""What a form is, apart from the mesh and the data that it is given.

UFL takes milliseconds to build a form and to find its compiled kernel, on each mesh anew. So a
form may come as a recipe: a `partial` that builds it. Recipes with equal outlines share a kernel,
and only the first is ever followed. So all that a form depends on must be among its arguments.
"""

from collections.abc import Hashable
from dataclasses import is_dataclass
from functools import partial
from types import FunctionType
from typing import Any

import numpy as np
import ufl
from ufl import classes

type Recipe = Any  # A UFL form or expression, a list of expressions, or a partial that gives one.

_PLAIN = type(None), str, int, float
_RESULTS: dict[Hashable, Any] = {}


def follow(recipe: Recipe) -> Any:
    """The UFL that a recipe stands for."""
    return recipe() if isinstance(recipe, partial) else recipe


def remembered(recipe: partial[Any]) -> Any:
    """The result of a recipe that depends only on its outline, such as the degree of a form."""
    if (key := Outline(recipe).key) not in _RESULTS:
        _RESULTS[key] = recipe()
    return _RESULTS[key]


class Outline:
    """A recipe's structure as a `key`, and its `inputs`: functions, constants, spaces, facets."""

    def __init__(self, recipe: Recipe) -> None:
        self.inputs: list[Any] = []
        self._nodes: list[Any] = []
        self._numbers: dict[int, tuple[int, Any]] = {}  # Held, so that no id is used twice.
        self._indices: dict[int, int] = {}
        self._number(recipe)
        self.key = tuple(self._nodes)

    def position(self, wanted: Any) -> int:
        """The index of an input, which is the same in all recipes with this key."""
        for position, candidate in enumerate(self.inputs):
            if candidate is wanted:
                return position
        raise LookupError(f"{wanted!r} is not among the arguments of its recipe.")

    def _number(self, item: Any) -> Hashable:
        if known := self._numbers.get(id(item)):
            return known[0]
        if isinstance(item, _PLAIN):
            return (item,)
        self._nodes.append((type(item), self._describe(item)))
        self._numbers[id(item)] = len(self._nodes), item
        return len(self._nodes)

    def _all(self, *items: Any) -> Hashable:
        return tuple(map(self._number, items))

    def _describe(self, item: Any) -> Hashable:
        match item:
            case classes.Operator():
                return self._all(*item.ufl_operands)
            case classes.Terminal():
                return self._terminal(item)
            case ufl.FunctionSpace():
                self.inputs.append(item)
                return item.ufl_element()
            case ufl.Form():
                return self._all(*item.integrals())
            case classes.Integral():
                return self._number(item.integrand()), self._measure(item)
            case ufl.Measure():
                return self._measure(item)
            case ufl.Mesh():
                return item.ufl_coordinate_element()
            case np.ndarray():
                return item.shape, item.tobytes()
            case list() | tuple():
                return self._all(*item)
            case partial():
                return self._all(item.func, *item.args, *item.keywords.items())
            case FunctionType():  # Densities are closures.
                return item.__code__, self._all(*(c.cell_contents for c in item.__closure__ or ()))
            case _ if is_dataclass(item):
                return self._all(*vars(item).values())
        raise TypeError(f"A recipe cannot hold a {type(item).__name__}.")

    def _terminal(self, item: Any) -> Hashable:
        match item:
            case classes.MultiIndex():
                return tuple(
                    self._index(i.count()) if isinstance(i, classes.Index) else (int(i),)
                    for i in item
                )
            case classes.Coefficient():
                self.inputs.append(item)
                return self._number(item.ufl_function_space())
            case classes.Constant():
                self.inputs.append(item)
                return item.ufl_shape
            case classes.Argument():
                return item.number(), item.part(), self._number(item.ufl_function_space())
            case classes.Zero():
                indices = tuple(map(self._index, item.ufl_free_indices))
                return item.ufl_shape, indices, item.ufl_index_dimensions
            case classes.Label() | classes.GeometricQuantity():
                return None
        return repr(item)

    def _index(self, count: int) -> int:
        return self._indices.setdefault(count, len(self._indices))

    def _measure(self, item: Any) -> Hashable:
        position = None
        if (data := item.subdomain_data()) is not None:
            self.inputs.append(data)
            position = self.position(data)
        rule = self._all(*(part for pair in item.metadata().items() for part in pair))
        return item.integral_type(), item.subdomain_id(), position, rule
