"""The objective and the penalty, checked and matched to a mesh."""

import reprlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from ..forms.control import Norm
from ..mesh.domain import Domain
from ..mesh.groups import Group
from ..support import validation
from ..support.constants import SMOOTHING
from ..support.errors import InputError, suggest
from .checked_quantities import CheckedQuantity
from .fields import ZERO, Field, Range, number, timed_number
from .measured import MeasuredTerm, resolve_measurements
from .objectives import (
    L2,
    NORMS,
    OBJECTIVES,
    Flux,
    Measurements,
    Objective,
    Quadratic,
    Quantity,
    RegionTerm,
    Regularization,
    Tracking,
)
from .parts import Part, find_boundary, find_region
from .quantities import Flux as FluxQuantity
from .time import Span, checked_during


@dataclass(frozen=True)
class IntegralTerm:
    """An integral, checked and matched to the cells of a mesh."""

    name: str
    objective: Objective
    weight: float
    region: Group | None
    target: Field | None
    during: Range | None


@dataclass(frozen=True)
class QuantityTerm:
    """A `Quantity`, checked. A `Flux` is short for one whose quantity is not reported.

    In time, its history may have a target that is `followed`, in place of one for its number.
    """

    name: str
    objective: Quantity | Flux
    weight: float
    quantity: CheckedQuantity
    target: float | None
    followed: Field | None = None

    @property
    def during(self) -> Range | None:
        """The time that the term looks at."""
        return self.quantity.during


type CheckedTerm = IntegralTerm | MeasuredTerm | QuantityTerm


@dataclass(frozen=True)
class Penalty:
    """A regularization, checked. While it `is_open`, `rho` is 1 and has yet to be found.

    With no regularization, `rho` is 0.
    """

    norm: Norm
    rho: float
    relative: float | None
    reference: Field
    cross_validated: bool
    smoothing: float = 0.0

    @property
    def is_open(self) -> bool:
        """Whether the first solve chooses ρ."""
        return self.cross_validated or self.relative is not None


def resolve_terms(
    domain: Domain,
    parts: Sequence[Part],
    quantities: Mapping[str, CheckedQuantity],
    objective: Objective | Sequence[Objective],
    span: Span | None,
) -> list[CheckedTerm]:
    """The terms, named for their kind. Repeats are numbered: tracking, tracking_2."""
    objectives = list(objective) if isinstance(objective, list | tuple) else [objective]
    kinds = [_name_of("objective", o, OBJECTIVES | {"quadratic": Quadratic}) for o in objectives]
    repeats = [kinds[: index + 1].count(kind) for index, kind in enumerate(kinds)]
    names = [kind if repeat == 1 else f"{kind}_{repeat}" for kind, repeat in zip(kinds, repeats)]
    resolvers: dict[type, Callable[[str, Any], CheckedTerm]] = {  # Results keep this order.
        RegionTerm: partial(_resolve_term, domain, span),
        Measurements: partial(resolve_measurements, domain, span),
        Flux: partial(_resolve_flux, domain, parts, span),
        Quantity: partial(_resolve_quantity, quantities, span),
    }
    return [
        resolve(name, term)
        for kind, resolve in resolvers.items()
        for name, term in zip(names, objectives)
        if isinstance(term, kind)
    ]


def resolve_penalty(
    regularization: Regularization | None,
    controlled: bool,
    measured: bool,
    dim: int,
    span: Span | None,
) -> Penalty:
    """The penalty, checked. With no control, one that acts on the control's boundary is zero."""
    key, given = "regularization", regularization if controlled else L2(1.0)
    if given is None:
        return Penalty(L2.norm, 0.0, None, Field(f"{key}.reference", ZERO, dim), False)
    _name_of(key, given, NORMS)
    if given.rho is None and given.relative is None:
        raise InputError(f"{key}.rho is missing, and a control needs it, or else relative.")
    if given.rho is not None and given.relative is not None:
        raise InputError(f"{key}: give rho or relative, not both.")
    is_auto = isinstance(given.rho, str) and validation.plain(given.rho) == "auto"
    if is_auto and not measured:
        raise InputError(f'{key}.rho = "auto" needs objective.measurements. Give relative instead.')
    if is_auto and span:
        raise InputError(f'{key}.rho = "auto" is for steady flows. Give relative, or try a sweep.')
    return Penalty(
        given.norm,
        1.0 if given.rho is None or is_auto else validation.positive(f"{key}.rho", given.rho),
        None if given.relative is None else validation.positive(f"{key}.relative", given.relative),
        Field(f"{key}.reference", given.reference, dim),
        is_auto,
        _smoothing(f"{key}.smoothing", given.smoothing, span) if controlled else 0.0,
    )


def _smoothing(key: str, given: float | None, span: Span | None) -> float:
    if given is None:
        return SMOOTHING * (span.length or 0.0) if span else 0.0
    if span is None:
        raise InputError(f"{key} needs time.end or time.period.")
    return validation.not_negative(key, given)


def _name_of(key: str, value: object, kinds: dict[str, Any]) -> str:
    for name, kind in kinds.items():
        if isinstance(value, kind):
            return name
    choices = ", ".join(kind.__name__ for kind in kinds.values())
    raise InputError(f"{key} must be one of {choices}, not {reprlib.repr(value)}.")


def _resolve_term(domain: Domain, span: Span | None, name: str, objective: Any) -> IntegralTerm:
    key, region, target = f"objective.{name}", None, None
    if objective.region is not None:
        region = find_region(f"{key}.region", domain, objective.region)
    if isinstance(objective, Tracking):
        target = Field(f"{key}.target", objective.target, domain.dim)
    weight = validation.positive(f"{key}.weight", objective.weight)
    return IntegralTerm(
        name, objective, weight, region, target, checked_during(key, objective.during, span)
    )


def _resolve_flux(
    domain: Domain, parts: Sequence[Part], span: Span | None, name: str, objective: Flux
) -> QuantityTerm:
    key = f"objective.{name}"
    group = find_boundary(f"{key}.boundary", domain, parts, objective.boundary)
    weight = validation.positive(f"{key}.weight", objective.weight)
    during = checked_during(key, objective.during, span)
    flux = CheckedQuantity(name, FluxQuantity(objective.boundary), boundary=group, during=during)
    if followed := timed_number(f"{key}.target", objective.target):
        return QuantityTerm(name, objective, weight, flux, None, followed)
    target = number(f"{key}.target", objective.target)
    if span:  # Like any term but that of a quantity's number, it is its mean over time.
        return QuantityTerm(name, objective, weight, flux, None, Field(key, target, 3, scalar=True))
    return QuantityTerm(name, objective, weight, flux, target)


def _resolve_quantity(
    quantities: Mapping[str, CheckedQuantity], span: Span | None, name: str, objective: Quantity
) -> QuantityTerm:
    key, wanted = f"objective.{name}", str(objective.name)
    alike = [known for known in quantities if known.casefold() == wanted.strip().casefold()]
    if wanted not in quantities and len(alike) != 1:
        raise InputError(f"{key}.name: {wanted!r} is no quantity. {suggest(wanted, quantities)}")
    followed, target = timed_number(f"{key}.target", objective.target), None
    if objective.target is not None and not followed:
        target = number(f"{key}.target", objective.target)
    weight = number(f"{key}.weight", objective.weight)
    validation.positive(f"{key}.weight", abs(weight) if objective.target is None else weight)
    quantity = quantities[wanted if wanted in quantities else alike[0]]
    if during := checked_during(key, objective.during, span):
        if quantity.is_of_numbers and not followed:
            raise InputError(f"{key}.during needs {quantity.key}.over, or else a target with t.")
        quantity = replace(quantity, during=during)
    return QuantityTerm(name, objective, weight, quantity, target, followed)
