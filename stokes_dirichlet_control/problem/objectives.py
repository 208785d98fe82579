"""The terms of the objective and the penalty on the control, as users state them."""

import reprlib
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from ..errors import InputError
from ..mesh.domain import Domain
from ..mesh.groups import Group, find_group
from ..support import validation
from .fields import ZERO, Data, Field


@dataclass(frozen=True)
class Objective:
    """A term `weight` · ∫ density over `region`, which is everywhere if absent. Terms add up."""

    _: KW_ONLY
    region: str | int | None = None
    weight: float = 1.0

    def __add__(self, other: "Objective") -> tuple["Objective", ...]:
        return (self, *other) if isinstance(other, list | tuple) else (self, other)

    def __radd__(self, others: Sequence["Objective"]) -> tuple["Objective", ...]:
        return (*others, self)


@dataclass(frozen=True)
class Tracking(Objective):
    """(weight/2) ‖u − target‖²."""

    target: Data


@dataclass(frozen=True)
class Dissipation(Objective):
    """(weight/2) ‖∇u‖²."""


@dataclass(frozen=True)
class Vorticity(Objective):
    """(weight/2) ‖curl u‖²."""


@dataclass(frozen=True)
class Quadratic(Objective):
    """weight · ∫ density(u, grad_u, x), for a convex UFL density of degree two in u and grad_u."""

    density: Callable[[Any, Any, Any], Any]


@dataclass(frozen=True)
class Regularization:
    """The penalty (rho/2) ‖y − reference‖², in the norm that a subclass names."""

    rho: float
    _: KW_ONLY
    reference: Data = ZERO


@dataclass(frozen=True)
class Energy(Regularization):
    """(rho/2) ‖∇(y − reference)‖² over the domain: the paper's penalty."""


@dataclass(frozen=True)
class L2(Regularization):
    """(rho/2) ‖y − reference‖² over the control boundary."""


@dataclass(frozen=True)
class H1(Regularization):
    """(rho/2) ‖∂(y − reference)/∂t‖² over the control boundary."""


OBJECTIVES = {"tracking": Tracking, "dissipation": Dissipation, "vorticity": Vorticity}
NORMS = {"energy": Energy, "l2": L2, "h1": H1}


@dataclass(frozen=True)
class Term:
    """An objective, checked and matched to the cells of a mesh."""

    name: str
    objective: Objective
    weight: float
    region: Group | None
    target: Field | None


@dataclass(frozen=True)
class Penalty:
    """A regularization, checked."""

    norm: str
    rho: float
    reference: Field


def resolve_terms(domain: Domain, objective: Objective | Sequence[Objective]) -> list[Term]:
    """The terms, named for their kind. Repeats are numbered: tracking, tracking_2."""
    objectives = list(objective) if isinstance(objective, list | tuple) else [objective]
    if not objectives:
        raise InputError("objective: at least one term is needed.")
    kinds = [_name_of("objective", o, OBJECTIVES | {"quadratic": Quadratic}) for o in objectives]
    repeats = [kinds[: index + 1].count(kind) for index, kind in enumerate(kinds)]
    names = [kind if repeat == 1 else f"{kind}_{repeat}" for kind, repeat in zip(kinds, repeats)]
    return [_resolve_term(domain, name, term) for name, term in zip(names, objectives)]


def resolve_penalty(regularization: Regularization, dim: int) -> Penalty:
    """The penalty, checked."""
    return Penalty(
        _name_of("regularization", regularization, NORMS),
        validation.positive("regularization.rho", regularization.rho),
        Field("regularization.reference", regularization.reference, dim),
    )


def _name_of(key: str, value: object, kinds: dict[str, Any]) -> str:
    for name, kind in kinds.items():
        if isinstance(value, kind):
            return name
    choices = ", ".join(kind.__name__ for kind in kinds.values())
    raise InputError(f"{key} must be one of {choices}, not {reprlib.repr(value)}.")


def _resolve_term(domain: Domain, name: str, objective: Any) -> Term:
    key, region = f"objective.{name}", None
    if objective.region is not None:
        region = find_group(f"{key}.region", domain.region_groups, objective.region)
        if not region.labels and region.where is not None:
            raise InputError(
                f"region.{region.name}.where: no cell's centre meets it. {domain.describe_extent()}"
            )
        if not region.labels:
            raise InputError(
                f"{key}.region: {region.title!r} is empty: it has no cell of the mesh."
            )
    target = (
        Field(f"{key}.target", objective.target, domain.dim)
        if isinstance(objective, Tracking)
        else None
    )
    weight = validation.positive(f"{key}.weight", objective.weight)
    return Term(name, objective, weight, region, target)
