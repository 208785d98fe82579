"""The numbers of a flow that can be reported, refined for, minimised or limited."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from numpy.typing import ArrayLike

OVER = ("mean", "integral", "rms", "max", "min", "end")

type Names = str | int | Sequence[str | int]


@dataclass(frozen=True)
class Measure:
    """The base of all quantities, with their goals of accuracy and their limits."""

    _: KW_ONLY
    accuracy: float | None = None
    tolerance: float | None = None
    lower: float | None = None
    upper: float | None = None
    over: str | None = None
    during: Sequence[float] | None = None


def _with_shared_arguments[T](kind: type[T]) -> type[T]:
    shared = """
        accuracy: Refine until the error bar is at most this share of the value.
        tolerance: Refine until the error bar is at most this much.
        lower: The least value that the optimum may have.
        upper: The greatest, likewise.
        over: In time, what makes a number of the history: "mean" (the default), "integral", "rms",
            "max", "min" or "end".
        during: The first and the last time that `over` looks at. By default it is all of them.
    """
    kind.__doc__ = inspect.cleandoc(kind.__doc__ or "") + shared.replace(" " * 8, " " * 4)
    return kind


@_with_shared_arguments
@dataclass(frozen=True)
class Force(Measure):
    """What the fluid's stress 2μD(u) − pI exerts on a part, along a direction.

    Args:
        boundary: A part, or a list of parts.
        direction: A vector, whose length does not matter.
        momentum: Whether to add the momentum of the fluid that crosses the part, as for a jet.
    """

    boundary: Names
    direction: ArrayLike
    _: KW_ONLY
    momentum: bool = False


@_with_shared_arguments
@dataclass(frozen=True)
class Torque(Measure):
    """The moment of the fluid's stress on a part about a point. In the plane it is anticlockwise.

    Args:
        boundary: A part, or a list of parts.
        about: The point.
        direction: In space, the direction of the axis.
        momentum: Whether to add the momentum of the fluid that crosses the part, as for a jet.
    """

    boundary: Names
    about: ArrayLike
    direction: ArrayLike | None = None
    _: KW_ONLY
    momentum: bool = False


@_with_shared_arguments
@dataclass(frozen=True)
class Flux(Measure):
    """∫u·n out of the fluid.

    Args:
        boundary: A part, or a list of parts.
    """

    boundary: Names


@_with_shared_arguments
@dataclass(frozen=True, kw_only=True)
class Pressure(Measure):
    """The mean pressure on a part or in a region, or the pressure at a point.

    Args:
        boundary: A part, or a list of parts.
        region: In its place, a region or a list of regions.
        point: In their place, a point.
    """

    boundary: Names | None = None
    region: Names | None = None
    point: ArrayLike | None = None


@_with_shared_arguments
@dataclass(frozen=True)
class Velocity(Measure):
    """One component of the velocity: its mean on a part or in a region, or its value at a point.

    Args:
        direction: A vector, whose length does not matter.
        boundary: A part, or a list of parts.
        region: In its place, a region or a list of regions.
        point: In their place, a point.
    """

    direction: ArrayLike
    _: KW_ONLY
    boundary: Names | None = None
    region: Names | None = None
    point: ArrayLike | None = None


@_with_shared_arguments
@dataclass(frozen=True)
class Shear(Measure):
    """The root mean square of the wall shear stress.

    Args:
        boundary: A part, or a list of parts.
        region: In its place, with a depth, a region or a list of regions: the floor beneath them.
    """

    boundary: Names | None = None
    _: KW_ONLY
    region: Names | None = None


@_with_shared_arguments
@dataclass(frozen=True, kw_only=True)
class Power(Measure):
    """2μ∫|D(u)|², which viscosity turns to heat; or the work per time of a part on the fluid.

    Args:
        boundary: A part, or a list of parts, for its work.
        region: In its place, a region or a list of regions. The default is the whole domain.
    """

    boundary: Names | None = None
    region: Names | None = None


@_with_shared_arguments
@dataclass(frozen=True)
class Growth(Measure):
    """The rate at which the flow's fastest disturbance grows, with the control held.

    Below zero, the flow is stable. It needs a density, and SLEPc.

    Args:
    """


@_with_shared_arguments
@dataclass(frozen=True)
class Period(Measure):
    """The period of a flow that repeats. It has a bar if the flow chooses it.

    Args:
    """


@_with_shared_arguments
@dataclass(frozen=True)
class Integral(Measure):
    """∫ density(u, grad_u, p, x), over a region or over a part of the boundary.

    Args:
        density: A differentiable function that returns UFL. On a part, it may take the normal out
            of the fluid as a fifth argument.
        boundary: A part, or a list of parts.
        region: In its place, a region or a list of regions. The default is the whole domain.
    """

    density: Callable[..., Any]
    _: KW_ONLY
    boundary: Names | None = None
    region: Names | None = None


@_with_shared_arguments
@dataclass(frozen=True)
class Formula(Measure):
    """A formula of other quantities.

    Args:
        formula: Its text, in which they have their names, such as "upper/(upper + lower)".
            With `over` it is taken at each instant, and may use t.
    """

    formula: str


QUANTITIES = {
    kind.__name__.lower(): kind
    for kind in (Force, Torque, Flux, Pressure, Velocity, Shear, Power, Growth, Period, Formula)
}
