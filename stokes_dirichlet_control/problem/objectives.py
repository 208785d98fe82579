"""The terms of the objective and the penalty on the control, as users state them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from os import PathLike
from typing import Any, ClassVar

from numpy.typing import ArrayLike

from ..forms.control import EnergyNorm, H1Norm, L2Norm, Norm
from .fields import ZERO, Data


@dataclass(frozen=True)
class Objective:
    """A term with a weight. Terms add up."""

    _: KW_ONLY
    weight: float = 1.0
    during: Sequence[float] | None = None

    def __add__(self, other: "Objective") -> tuple["Objective", ...]:
        return (self, *other) if isinstance(other, list | tuple) else (self, other)

    def __radd__(self, others: Sequence["Objective"]) -> tuple["Objective", ...]:
        return (*others, self)


@dataclass(frozen=True)
class Flux(Objective):
    """(weight/2) (∫u·n − target)², for the flux out of the fluid.

    Args:
        boundary: The name or number of a boundary part.
        target: The flux that is wanted. In time it may be a formula of t, or a `Waveform`.
        weight: A positive factor.
        during: In time, the first and the last time of the term's mean.
    """

    boundary: str | int
    target: Data


@dataclass(frozen=True)
class Quantity(Objective):
    """weight · q for one of the problem's quantities, or with a target (weight/2)(q − target)².

    Args:
        name: The quantity's name.
        target: The value that is wanted. A formula of t or a `Waveform` is followed at each
            instant.
        weight: A factor. Without a target it may be negative, which makes q as great as it can be.
        during: In time, the first and the last time of the term's mean.
    """

    name: str
    target: Data | None = None


@dataclass(frozen=True, eq=False)
class Measurements(Objective):
    """(weight/2N) Σ|u(xᵢ) − dᵢ|², over the N valid points that lie in the mesh.

    Args:
        points: A row of coordinates for each vector.
        values: A row for each vector. A component that was not measured is NaN.
        times: In time, when each vector was measured. A file has them in a column t.
        file: A file of vectors, in place of `points` and `values`.
        columns: Which column is which, such as {"x": 1, "u": "Vx"}, if the file leaves it in doubt.
        scale: Multiplies the coordinates: one number, or one for each axis.
        velocity_scale: Multiplies the velocities, likewise. By default, it follows from `scale`
            and the units in the file's header, and is 1 if that names none.
        time_scale: Multiplies the times. By default, a unit in the header is taken to seconds.
        origin: Where in the mesh the scaled coordinates are zero.
        zeros: "keep" uses vectors that are exactly zero. By default, a fit takes them for masked.
        outliers: "keep" uses wild vectors, with a notice. By default, a fit drops them.
        weight: A positive factor.
        during: In time, the first and the last time of the term's mean.
    """

    points: ArrayLike | None = None
    values: ArrayLike | None = None
    _: KW_ONLY
    file: str | PathLike[str] | None = None
    columns: Mapping[str, str | int | bool] | None = None
    scale: ArrayLike | None = None
    velocity_scale: ArrayLike | None = None
    origin: ArrayLike | None = None
    zeros: str | None = None
    outliers: str | None = None
    times: ArrayLike | None = None
    time_scale: float | None = None

    __eq__, __hash__ = object.__eq__, object.__hash__  # Not the base's, which sees only the weight.


@dataclass(frozen=True)
class RegionTerm(Objective):
    """weight · ∫ density over `region`, which is everywhere if absent."""

    _: KW_ONLY
    region: str | int | None = None


@dataclass(frozen=True)
class Tracking(RegionTerm):
    """(weight/2) ‖u − target‖².

    Args:
        target: The velocity that is wanted, as a vector of numbers, formulas or functions.
        region: The name or number of a region. The default is the whole domain.
        weight: A positive factor.
        during: In time, the first and the last time of the term's mean.
    """

    target: Data


@dataclass(frozen=True)
class Dissipation(RegionTerm):
    """(weight/2) ‖∇u‖².

    Args:
        region: The name or number of a region. The default is the whole domain.
        weight: A positive factor.
        during: In time, the first and the last time of the term's mean.
    """


@dataclass(frozen=True)
class Vorticity(RegionTerm):
    """(weight/2) ‖curl u‖².

    Args:
        region: The name or number of a region. The default is the whole domain.
        weight: A positive factor.
        during: In time, the first and the last time of the term's mean.
    """


@dataclass(frozen=True)
class Quadratic(RegionTerm):
    """weight · ∫ density(u, grad_u, x).

    Args:
        density: A function that returns UFL. It must be convex, and of degree two in u and grad_u.
        region: The name or number of a region. The default is the whole domain.
        weight: A positive factor.
        during: In time, the first and the last time of the term's mean.
    """

    density: Callable[[Any, Any, Any], Any]


@dataclass(frozen=True)
class Regularization:
    """The penalty (rho/2) ‖y − reference‖², in the norm that a subclass names."""

    norm: ClassVar[Norm]
    rho: float | str | None = None
    _: KW_ONLY
    relative: float | None = None
    reference: Data = ZERO
    smoothing: float | None = None


@dataclass(frozen=True)
class Energy(Regularization):
    """(rho/2) ‖∇(y − reference)‖² over the domain: the paper's penalty.

    Args:
        rho: A positive number, or with measurements "auto" for cross-validation.
        relative: In place of `rho`, its share of the ρ that is as stiff as the objective.
        reference: The control that costs nothing.
        smoothing: In time, the s of the penalty on s·∂y/∂t. By default it is a 50th of the span.
    """

    norm = EnergyNorm()


@dataclass(frozen=True)
class L2(Regularization):
    """(rho/2) ‖y − reference‖² over the control boundary.

    Args:
        rho: A positive number, or with measurements "auto" for cross-validation.
        relative: In place of `rho`, its share of the ρ that is as stiff as the objective.
        reference: The control that costs nothing.
        smoothing: In time, the s of the penalty on s·∂y/∂t. By default it is a 50th of the span.
    """

    norm = L2Norm()


@dataclass(frozen=True)
class H1(Regularization):
    """(rho/2) ‖∇ₛ(y − reference)‖² over the control boundary, for the gradient ∇ₛ along it.

    Args:
        rho: A positive number, or with measurements "auto" for cross-validation.
        relative: In place of `rho`, its share of the ρ that is as stiff as the objective.
        reference: The control that costs nothing.
        smoothing: In time, the s of the penalty on s·∂y/∂t. By default it is a 50th of the span.
    """

    norm = H1Norm()


OBJECTIVES = {
    "tracking": Tracking,
    "dissipation": Dissipation,
    "vorticity": Vorticity,
    "flux": Flux,
    "measurements": Measurements,
    "quantity": Quantity,
}
NORMS = {kind.norm.name: kind for kind in (Energy, L2, H1)}
