"""Boundary conditions, as users state them."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

from .fields import Data
from .objectives import Measurements
from .where import Where


@dataclass(frozen=True)
class Condition:
    """What holds on a part of the boundary."""

    _: KW_ONLY
    curve: Data | None = None
    where: Where | None = None


@dataclass(frozen=True)
class Wall(Condition):
    """No slip: u = 0.

    Args:
        curve: The true shape: "auto" (the default), "none", or a formula that is zero on it.
        where: Picks the facets in place of a group: "x < 1", a locator, or "otherwise".
    """


@dataclass(frozen=True)
class Velocity(Condition):
    """A given velocity, or a fully developed inflow.

    Args:
        value: The velocity, as a vector of numbers, formulas or functions. Or a table, as
            `Measurements`, which is interpolated along the part.
        inflow: In place of `value`, the rate of this fluid's developed flow into the domain.
        curve: The true shape: "auto" (the default), "none", or a formula that is zero on it.
        where: Picks the facets in place of a group: "x < 1", a locator, or "otherwise".
    """

    value: Data | Measurements | None = None
    _: KW_ONLY
    inflow: float | None = None


@dataclass(frozen=True, kw_only=True)
class Open(Condition):
    """What both kinds of opening have."""

    resistance: float | None = None
    backflow: str | None = None


@dataclass(frozen=True)
class Pressure(Open):
    """A given pressure: ν ∂u/∂n − pn = −value·n.

    Args:
        value: The pressure, as a number, a formula or a function.
        resistance: This times the part's flux out of the fluid is added to the pressure.
        backflow: With "damped", fluid that flows in here brings no kinetic energy with it.
        curve: The true shape: "auto" (the default), "none", or a formula that is zero on it.
        where: Picks the facets in place of a group: "x < 1", a locator, or "otherwise".
    """

    value: Data


@dataclass(frozen=True)
class Outflow(Open):
    """The natural condition ν ∂u/∂n − pn = −Pn. P is zero, or hydrostatic with the mean zero.

    Args:
        resistance: This times the part's flux out of the fluid is added to P.
        backflow: With "damped", fluid that flows in here brings no kinetic energy with it.
        curve: The true shape: "auto" (the default), "none", or a formula that is zero on it.
        where: Picks the facets in place of a group: "x < 1", a locator, or "otherwise".
    """


@dataclass(frozen=True)
class Slip(Condition):
    """No flux, and no shear stress or that of Navier's law.

    Args:
        slip_length: If given, the wall shear stress is viscosity · u / slip_length.
        curve: The true shape: "auto" (the default), "none", or a formula that is zero on it.
        where: Picks the facets in place of a group: "x < 1", a locator, or "otherwise".
    """

    _: KW_ONLY
    slip_length: float | None = None


@dataclass(frozen=True, kw_only=True)
class Control(Condition):
    """The control y acts here: u = y.

    Args:
        lower: Its lower bound: a vector, a scalar for a `direction`, or a number for a `profile`.
        upper: Its upper bound, likewise.
        linear_cost: A vector g, which adds ∫g·y to the objective.
        direction: "normal" (out of the fluid) or "tangential" (with the fluid on the left) makes y
            a scalar times that direction. On a surface, a tangential y has a component for each of
            the two axes nearest the tangent plane, and bounds may be vectors.
        profile: Makes y one unknown amplitude times this vector. With "developed", the amplitude is
            the rate of inflow.
        flux: Limits ∫y·n to a number, or to (lowest, highest).
        curve: The true shape: "auto" (the default), "none", or a formula that is zero on it.
        where: Picks the facets in place of a group: "x < 1", a locator, or "otherwise".
    """

    lower: Data | None = None
    upper: Data | None = None
    linear_cost: Data | None = None
    direction: str | None = None
    profile: Data | None = None
    flux: float | Sequence[float] | None = None
