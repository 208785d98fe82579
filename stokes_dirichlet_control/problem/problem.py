"""The control problem."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

from ..mesh.domain import Domain
from ..support import validation
from ..support.display import Tabular
from ..support.errors import InputError
from .checked_quantities import CheckedQuantity, resolve_quantities
from .conditions import Condition
from .fields import ZERO, Data, Field
from .measured import MeasuredTerm
from .objectives import Objective, Regularization
from .parts import Part, resolve_parts
from .quantities import Growth, Measure
from .terms import (
    CheckedTerm,
    IntegralTerm,
    Penalty,
    QuantityTerm,
    resolve_penalty,
    resolve_terms,
)
from .time import Span, Time, resolve_time
from .timing import aim_fields, check_data, check_parts, check_quantity, data_fields
from .viscosity import ViscosityLaw, resolve_viscosity
from .where import Where, select

WITH_COMPLIANCE = "Modes leave out the compliance of a Windkessel: follow the flow with time.end."
ELEMENTS = ("two-grid", "taylor-hood")
# The numbers of the fluid beside its viscosity, each with its check. They are arguments of
# `Problem` and of `Physics`, and keys of [flow].
FLUID = {"density": validation.not_negative}


@dataclass(frozen=True, kw_only=True)
class Exact:
    """A known solution, or as much of it as is known. Each level then reports its errors.

    Args:
        control: y.
        velocity: u.
        pressure: p.
        adjoint_velocity: φ.
        adjoint_pressure: r.
    """

    control: Data | None = None
    velocity: Data | None = None
    pressure: Data | None = None
    adjoint_velocity: Data | None = None
    adjoint_pressure: Data | None = None


@dataclass(frozen=True)
class Statement:
    """A problem in the one form that the rest of the package reads."""

    fluid: Mapping[str, float]
    force: Field
    parts: Sequence[Part]
    terms: Sequence[CheckedTerm]
    penalty: Penalty
    element: str
    exact: Mapping[str, Field]
    quantities: Mapping[str, CheckedQuantity]
    law: ViscosityLaw
    convection: float  # The factor of (u·∇)u: the density, or zero for Stokes flow.
    span: Span | None  # A steady flow has none.

    @property
    def viscosity(self) -> float:
        """ν, or its scale if the `law` varies."""
        return self.fluid["viscosity"]

    @property
    def density(self) -> float:
        """The fluid's density, or zero if it has none."""
        return self.fluid["density"]

    @property
    def data(self) -> list[Field]:
        """The data that drive the flow."""
        return data_fields(self.force, self.parts)

    @property
    def may_be_timed(self) -> list[Field]:
        """All fields that may depend on time: the `data`, the bounds and the targets."""
        return self.data + aim_fields(self.parts, self.terms)

    @property
    def measured_terms(self) -> list[MeasuredTerm]:
        """The terms of the objective that are measurements."""
        return [term for term in self.terms if isinstance(term, MeasuredTerm)]

    @property
    def has_objective(self) -> bool:
        """Whether there is any term, a linear cost, or a penalty and a limit."""
        has_cost = any("linear_cost" in part.data for part in self.parts)
        limits = [part.flux for part in self.parts] + [q.limit for q in self.quantities.values()]
        is_penalised = self.controlled and self.penalty.rho
        return bool(self.terms or has_cost or (any(limits) and is_penalised))

    @property
    def controlled(self) -> bool:
        """Whether any part is a control. If not, this is a plain flow problem."""
        return any(part.is_control for part in self.parts)


@dataclass(frozen=True, eq=False, repr=False)
class Problem(Tabular):
    """Minimise objective + regularization over the flows that the control drives.

    With no control it is a plain flow problem, and needs neither of the two. A problem never
    changes: `dataclasses.replace` makes a variant. That keeps the element, unless it is given
    `element=None`.

    Args:
        domain: From `read_mesh` or `wrap_mesh`.
        boundaries: A condition for each part, by name or number. They must cover the boundary.
        objective: A term such as `Tracking`, or several.
        regularization: `Energy`, `L2` or `H1`. Pumps, or the least power, need none.
        viscosity: The dynamic viscosity: a number, or a formula of the place and of `shear_rate`.
        density: Above zero, the flow has inertia. Otherwise it is a Stokes flow.
        convection: If false, the density leaves out density·(u·∇)u, as in Stokes's equations.
        depth: For a plane mesh, that of a shallow layer. The velocity is then the mean over it.
        force: The force on a unit of volume.
        element: "taylor-hood", the default, or in the plane the paper's "two-grid".
        exact: A known solution, to measure errors against.
        regions: More regions by name, each a comparison such as "x > 2" or a locator.
        quantities: Numbers of the flow by name, such as `quantity.Force`. Each gets an error bar.
        time: Makes the flow depend on time. Data may then be functions of (x, t).
    """

    domain: Domain
    _: KW_ONLY
    boundaries: Mapping[Any, Condition]
    objective: Objective | Sequence[Objective] = ()
    regularization: Regularization | None = None
    viscosity: float | str | ViscosityLaw = 1.0
    density: float = 0.0
    convection: bool = True
    depth: float | None = None
    force: Data = ZERO
    element: str | None = None
    exact: Exact | None = None
    regions: Mapping[str, Where] = field(default_factory=dict)
    quantities: Mapping[str, Measure] = field(default_factory=dict)
    time: Time | None = None
    statement: Statement = field(init=False)

    def __post_init__(self) -> None:
        if not isinstance(self.domain, Domain):
            raise InputError("A problem needs a domain from read_mesh or wrap_mesh.")
        if not isinstance(self.boundaries, Mapping):
            raise InputError("boundaries must map the names of groups to conditions.")
        if not isinstance(self.regions, Mapping):
            raise InputError('regions must map names to comparisons such as "x > 2".')
        domain = select(_with_depth(self.domain, self.depth), self.boundaries, self.regions)
        object.__setattr__(self, "domain", domain)
        dim, parts = self.domain.dim, resolve_parts(self.domain, self.boundaries)
        quantities = resolve_quantities(self.domain, parts, self.quantities)
        span = resolve_time(self.time, dim)
        terms = resolve_terms(self.domain, parts, quantities, self.objective, span)
        measured = any(isinstance(term, MeasuredTerm) for term in terms)
        controlled = any(part.is_control for part in parts)
        viscosity, law = resolve_viscosity(self.domain, self.viscosity)
        fluid = {name: check(f"flow.{name}", getattr(self, name)) for name, check in FLUID.items()}
        statement = Statement(
            {"viscosity": viscosity} | fluid,
            Field("flow.force", self.force, dim),
            parts,
            terms,
            resolve_penalty(self.regularization, controlled, measured, dim, span),
            _element(self.element, self.domain),
            _exact_fields(self.exact, dim),
            quantities,
            law,
            fluid["density"] if validation.flag("flow.convection", self.convection) else 0.0,
            span,
        )
        _check_time(statement)
        for key in (own.key for own in quantities.values() if isinstance(own.given, Growth)):
            if not statement.convection:
                raise InputError(f"{key}: a growth rate needs flow.density, with convection.")
            if any(part.compliance for part in parts):
                raise InputError(f"{key} has no value. {WITH_COMPLIANCE}")
            if statement.element == "two-grid":
                raise InputError(
                    f"{key}: two-grid elements damp disturbances that truly grow, by far more "
                    'than their error bar. Use discretization.element = "taylor-hood".'
                )
        if controlled and not statement.has_objective:
            raise InputError(
                "objective: a control needs at least one term, a linear_cost, or else a "
                "regularization and a limit."
            )
        object.__setattr__(self, "statement", statement)
        object.__setattr__(self, "boundaries", dict(self.boundaries))
        object.__setattr__(self, "element", self.element or statement.element)
        if isinstance(self.objective, list):
            object.__setattr__(self, "objective", list(self.objective))
        object.__setattr__(self, "regions", dict(self.regions))
        object.__setattr__(self, "quantities", dict(self.quantities))

    def _rows(self) -> list[tuple[str, str]]:
        statement = self.statement
        fluid = {name: f"{value:g}" for name, value in statement.fluid.items() if value}
        rows = [("mesh", f"{self.domain.cells:,} cells, {statement.element} elements")]
        rows += (fluid | {"viscosity": str(statement.law)}).items()
        if statement.density and not statement.convection:
            rows.append(("convection", "none"))
        if statement.span:
            rows.append(("time", str(statement.span)))
        if self.depth:
            rows.append(("depth", f"{self.depth:g}"))
        if self.domain.body.radial is not None:
            rows.append(("axis", "yx"[self.domain.body.radial]))
        rows += [(f"boundary {part.name}", _describe_part(part)) for part in statement.parts]
        rows += [(f"quantity {n}", type(q).__name__.lower()) for n, q in self.quantities.items()]
        rows += [(t.name, f"weight {t.weight:g}, {_describe_term(t)}") for t in statement.terms]
        if statement.controlled:
            rows.append(("regularization", _describe_penalty(statement.penalty)))
        return rows


def with_rho(problem: Problem, rho: float) -> Problem:
    """The problem with this ρ, however its own was given."""
    assert problem.regularization is not None
    return replace(problem, regularization=replace(problem.regularization, rho=rho, relative=None))


def _check_time(statement: Statement) -> None:
    span, data = statement.span, statement.may_be_timed
    check_parts(span, statement.parts)
    if span and span.length is None and any(t.is_dated for t in statement.measured_terms):
        raise InputError('objective: times have no meaning with time.period = "auto".')
    if span and span.length is None and not statement.convection:
        raise InputError(
            'time.period = "auto" needs flow.density, with convection: any other flow settles.'
        )
    others = [field for part in statement.parts for field in part.data.values()]
    others += [statement.penalty.reference, *([] if span else statement.exact.values())]
    check_data(span, data, [field for field in others if field not in data])
    for quantity in statement.quantities.values():
        check_quantity(span, quantity)


def _with_depth(domain: Domain, depth: float | None) -> Domain:
    if depth is not None:
        depth = validation.positive("flow.depth", depth)
        if domain.dim > 2 or domain.body.outwards:
            raise InputError("flow.depth needs a plane mesh with no axis, as the layer's floor.")
    is_same = depth == domain.body.depth
    return domain if is_same else replace(domain, body=replace(domain.body, depth=depth))


def _element(element: str | None, domain: Domain) -> str:
    element = "taylor-hood" if element is None else element
    element = validation.keyword("discretization.element", element, ELEMENTS)
    if element == "two-grid" and domain.dim > 2:
        raise InputError(
            "discretization.element: two-grid elements are not known to be stable on tetrahedra. "
            'Use "taylor-hood".'
        )
    return element


def _exact_fields(exact: Exact | None, dim: int) -> dict[str, Field]:
    if not isinstance(exact, Exact | None):
        raise InputError("exact must be an Exact.")
    return {
        name: Field(f"exact.{name}", data, dim, scalar=name.endswith("pressure"))
        for name, data in vars(exact or Exact()).items()
        if data is not None
    }


def _describe_part(part: Part) -> str:
    kind = part.kind.name.lower()
    words = [f"{kind} control" if part.is_control and kind != "control" else kind]
    for name, data in part.data.items():
        words.append(f"{name} {'varies' if data.constant is None else data.constant.tolist()}")
    words += [f"{name} {value}" for name, value in part.settings.items()]
    if part.follows_outline:
        words.append("curved")
    return ", ".join(words).replace("curve varies", "curved")


def _describe_penalty(penalty: Penalty) -> str:
    if not penalty.rho:
        return "none"
    smoothing = f", smoothing = {penalty.smoothing:g}" if penalty.smoothing else ""
    if penalty.relative:
        return f"{penalty.norm.name}, relative = {penalty.relative:g}{smoothing}"
    rho = "auto" if penalty.cross_validated else f"{penalty.rho:g}"
    return f"{penalty.norm.name}, rho = {rho}{smoothing}"


def _describe_term(term: CheckedTerm) -> str:
    match term:
        case IntegralTerm():
            return f"in {term.region.title}" if term.region else "everywhere"
        case QuantityTerm(quantity=quantity, followed=Field()):
            return f"{quantity.name} follows its target"
        case QuantityTerm(quantity=quantity, target=target):
            return quantity.name + ("" if target is None else f" towards {target:g}")
        case MeasuredTerm():
            return f"{len(term.samples.points):,} valid vectors"
