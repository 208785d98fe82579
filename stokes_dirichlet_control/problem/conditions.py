"""Boundary conditions, as users state them."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

from .fields import Data
from .where import Where


@dataclass(frozen=True)
class Condition:
    """Any condition may name a `curve`, onto which refinement moves the part's vertices.

    It is a formula that is zero there, or "auto" for the smooth shape that the vertices lie on.
    With `where`, the part is not a group of the mesh, but the facets whose centres meet that
    comparison or DOLFINx locator, or with "otherwise" all that are left.
    """

    _: KW_ONLY
    curve: Data | None = None
    where: Where | None = None


@dataclass(frozen=True)
class Wall(Condition):
    """No slip: u = 0."""


@dataclass(frozen=True)
class Velocity(Condition):
    """A given velocity: u = value. Or the fully developed flow with the rate `inflow`."""

    value: Data | None = None
    _: KW_ONLY
    inflow: float | None = None


@dataclass(frozen=True)
class Pressure(Condition):
    """A given pressure: ν ∂u/∂n − pn = −value·n."""

    value: Data


@dataclass(frozen=True)
class Outflow(Condition):
    """The natural condition ν ∂u/∂n − pn = 0."""


@dataclass(frozen=True)
class Slip(Condition):
    """No flux and no friction: u·n = 0 and t·∂u/∂n = 0."""


@dataclass(frozen=True, kw_only=True)
class Control(Condition):
    """The control acts here: u = y with lower ≤ y ≤ upper, at the added cost ∫ linear_cost·y.

    With `direction` "normal" (out of the fluid) or "tangential" (with the fluid on the left),
    y is a scalar times that direction, and the bounds are scalars. On a surface, a tangential y has
    a component for each of the two axes nearest the tangent plane, and bounds may be vectors.

    With a `profile`, y = a·profile for one unknown amplitude a, whose bounds are numbers. For
    "developed", a is the rate of inflow. `flux` limits ∫y·n to a number or to (lowest, highest).
    """

    lower: Data | None = None
    upper: Data | None = None
    linear_cost: Data | None = None
    direction: str | None = None
    profile: Data | None = None
    flux: float | Sequence[float] | None = None
