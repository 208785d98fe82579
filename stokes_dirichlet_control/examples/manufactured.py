"""Problems with known solutions: the paper's two, and three that test what those do not."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import ufl
from mpi4py import MPI
from ufl import cos, exp, pi, sin

from ..forms.notation import Expr
from ..mesh.domain import Domain
from ..mesh.triangulation import build_domain
from ..problem.conditions import Condition, Control, Outflow, Wall
from ..problem.objectives import Energy, Tracking
from ..problem.problem import Exact, Problem
from ..support.parallel import Comm
from .meshing import boxes, squares, the_rest, with_groups

_Function = Callable[[Expr], Expr]  # Of the coordinate.

_RHO = 1e-2
_ALPHA = 856399 / 1572864  # The corner exponent of Stokes flow at the angle 3π/2.


def smooth(n: int = 4, *, element: str = "two-grid", comm: Comm = MPI.COMM_WORLD) -> Problem:
    """The paper's Example 1, on squares of side 1/n: a wall below, and control on three sides.

    Args:
        n: The number of cells along a unit of length.
        element: "two-grid" or "taylor-hood".
        comm: The ranks that share the mesh.
    """
    groups = {"wall": lambda x, y: y == 0, "actuator": the_rest}
    domain = build_domain(comm, lambda: with_groups(*squares(n), groups))

    def velocity(x: Expr) -> Expr:
        return exp(x[0]) * ufl.as_vector([-x[1] * cos(x[1]) - sin(x[1]), x[1] * sin(x[1])])

    known = _Known(velocity, _waves, velocity, _vortex, _waves)
    return known.problem(domain, element, Control(lower=(-4, -2), upper=(2, 2.5)), wall=Wall())


def lshape(n: int = 4, *, element: str = "two-grid", comm: Comm = MPI.COMM_WORLD) -> Problem:
    """The paper's Example 2: a singular flow in an L-shaped domain with control all round.

    Args:
        n: The number of cells along a unit of length.
        element: "two-grid" or "taylor-hood".
        comm: The ranks that share the mesh.
    """
    return _l_shaped(n, element, comm, adjoint_size=1.0)


def corner(n: int = 4, *, element: str = "two-grid", comm: Comm = MPI.COMM_WORLD) -> Problem:
    """`lshape` with the adjoint pair scaled by 0.01, so that the corner dominates the error.

    Args:
        n: The number of cells along a unit of length.
        element: "two-grid" or "taylor-hood".
        comm: The ranks that share the mesh.
    """
    return _l_shaped(n, element, comm, adjoint_size=0.01)


def contact(n: int = 4, *, element: str = "two-grid", comm: Comm = MPI.COMM_WORLD) -> Problem:
    """A lid that blows at its lower bound over one stretch and sucks at its upper over another.

    The stretches are 0.19 < x < 0.37 and 0.67 < x < 0.83, whose ends are vertices of no refinement.
    The fluid leaves through an outflow on the right.

    Args:
        n: The number of cells along a unit of length.
        element: "two-grid" or "taylor-hood".
        comm: The ranks that share the mesh.
    """
    groups = {"actuator": lambda x, y: y == 1, "outlet": lambda x, y: x == 1, "walls": the_rest}
    domain = build_domain(comm, lambda: with_groups(*squares(n), groups))
    lower, upper = -0.2, 0.1

    def velocity(x: Expr) -> Expr:
        ramps = (lower, 0.0, 0.19), (upper - lower, 0.37, 0.67), (-upper, 0.83, 1.0)
        outflow = sum(height * _integrated_ramp(x[0], start, end) for height, start, end in ramps)
        return _curl(-outflow * x[1] ** 2 * (3 - 2 * x[1]))

    def contact_stress(x: Expr) -> Expr:
        bumps = [ufl.max_value((x[0] - a) * (b - x[0]), 0) for a, b in ((0.19, 0.37), (0.67, 0.83))]
        return ufl.as_vector([0, 1000 * (bumps[0] - bumps[1])])

    known = _Known(
        velocity=velocity,
        pressure=lambda x: (1 - x[0]) * cos(pi * x[1]),
        control=lambda x: ufl.as_vector([0, velocity(x)[1]]),
        adjoint_velocity=lambda x: _curl(0.05 * x[0] ** 2 * (1 - x[0]) ** 3 * sin(pi * x[1]) ** 2),
        adjoint_pressure=lambda x: 0.01 * (1 - x[0]) * x[1],
        contact_stress=contact_stress,
    )
    control = Control(lower=(-1, lower), upper=(1, upper))
    return known.problem(domain, element, control, outlet=Outflow(), walls=Wall())


def contact_3d(n: int = 4, *, element: str = "taylor-hood", comm: Comm = MPI.COMM_WORLD) -> Problem:
    """The lid of a closed cube blows at its lower bound on one patch, and sucks at its upper.

    The patches are 0.37 < y < 0.63, with 0.21 < x < 0.34 and 0.66 < x < 0.79.

    Args:
        n: The number of cells along a unit of length.
        element: "two-grid" or "taylor-hood".
        comm: The ranks that share the mesh.
    """
    groups = {"actuator": lambda x, y, z: z == 1, "walls": the_rest}
    domain = build_domain(comm, lambda: with_groups(*boxes([np.arange(n + 1) / n] * 3), groups))
    bound = 0.2

    def velocity(x: Expr) -> Expr:
        ramps = (-1, 0.0, 0.21), (2, 0.34, 0.66), (-1, 0.79, 1.0)
        outflow = sum(height * _integrated_ramp(x[0], start, end) for height, start, end in ramps)
        plateau = (_integrated_ramp(x[1], 0.0, 0.37) - _integrated_ramp(x[1], 0.63, 1.0)).dx(1)
        return _curl(-bound * outflow * plateau * x[2] ** 2 * (3 - 2 * x[2]))

    def contact_stress(x: Expr) -> Expr:
        spans = (x[0], 0.21, 0.34), (x[0], 0.66, 0.79), (x[1], 0.37, 0.63)
        lower, upper, across = (ufl.max_value((s - a) * (b - s), 0) for s, a, b in spans)
        return ufl.as_vector([0, 0, 1e4 * across * (lower - upper)])

    known = _Known(
        velocity=velocity,
        pressure=lambda x: cos(pi * x[0]) * x[1] * x[2],
        control=lambda x: ufl.as_vector([0, 0, velocity(x)[2]]),
        adjoint_velocity=lambda x: _curl(math.prod(x[i] * (1 - x[i]) for i in range(3)) ** 2),
        adjoint_pressure=lambda x: 0.01 * x[0] * x[2],
        contact_stress=contact_stress,
    )
    control = Control(lower=(-1, -1, -bound), upper=(1, 1, bound))
    return known.problem(domain, element, control, walls=Wall())


@dataclass(frozen=True)
class _Known:
    """A solution, from which the data follow."""

    velocity: _Function
    pressure: _Function
    control: _Function
    adjoint_velocity: _Function
    adjoint_pressure: _Function
    contact_stress: _Function = lambda x: ufl.zero(len(x))

    def problem(
        self, domain: Domain, element: str, control: Control, **others: Condition
    ) -> Problem:
        exact: dict[str, Any] = {name: getattr(self, name) for name in vars(Exact())}
        return Problem(
            domain,
            force=lambda x: ufl.grad(self.pressure(x)) - ufl.div(ufl.grad(self.velocity(x))),
            boundaries={"actuator": replace(control, linear_cost=self._linear_cost), **others},
            objective=Tracking(lambda x: self.velocity(x) + ufl.div(self._adjoint_stress(x))),
            regularization=Energy(_RHO, reference=self.control),
            element=element,
            exact=Exact(**exact),
        )

    def _adjoint_stress(self, x: Expr) -> Expr:
        return ufl.grad(self.adjoint_velocity(x)) + self.adjoint_pressure(x) * ufl.Identity(len(x))

    def _linear_cost(self, x: Expr) -> Expr:
        """g = S_φ n + σ. The paper has no g, and without it its solutions are not optimal."""
        normal = ufl.FacetNormal(ufl.domain.extract_unique_domain(x))
        return self._adjoint_stress(x) * normal + self.contact_stress(x)


def _l_shaped(n: int, element: str, comm: Comm, adjoint_size: float) -> Problem:
    domain = build_domain(
        comm,
        lambda: with_groups(
            *squares(n, -1, lambda x, y: (x < 0) | (y > 0)), {"actuator": the_rest}
        ),
    )
    known = _Known(
        _corner_velocity,
        _corner_pressure,
        _corner_velocity,
        lambda x: adjoint_size * _vortex(x),
        lambda x: adjoint_size * _waves(x),
    )
    # The corner flow needs no force. Differentiating it would leave rounding, singular at 0.
    return replace(
        known.problem(domain, element, Control(lower=(-3, -3), upper=(4, 4))), force=(0, 0)
    )


def _waves(x: Expr) -> Expr:
    return sin(2 * pi * x[0]) * sin(2 * pi * x[1])


def _vortex(x: Expr) -> Expr:
    return _curl(sin(pi * x[0]) ** 2 * sin(pi * x[1]) ** 2 / (2 * pi))


def _curl(stream: Expr) -> Expr:
    """A flow in the planes of the first and the last axis."""
    first, *between, last = ufl.grad(stream)
    return ufl.as_vector([last, *[0] * len(between), -first])


def _integrated_ramp(x: Expr, start: float, end: float) -> Expr:
    """The integral of a C² ramp that rises from 0 at `start` to 1 at `end`."""
    t = (x - start) / (end - start)
    rising = t**4 * (2.5 - 3 * t + t**2)
    return (end - start) * ufl.conditional(t < 0, 0, ufl.conditional(t < 1, rising, t - 0.5))


def _polar(x: Expr) -> tuple[Expr, Expr]:
    """The radius, and the angle in [0, 3π/2] with its cut in the middle of the missing square."""
    return ufl.sqrt(x[0] ** 2 + x[1] ** 2), ufl.atan2(-x[0] - x[1], x[1] - x[0]) + 3 * pi / 4


def _angular(angle: Expr, derivative: int) -> Expr:
    """A derivative of the paper's ω(θ)."""
    factor, shift = float(np.cos(1.5 * pi * _ALPHA)) / (1 + _ALPHA), derivative * pi / 2
    waves = (_ALPHA + 1, _ALPHA - 1)
    return sum(
        k**derivative * (factor * sin(k * angle + shift) - cos(k * angle + shift)) for k in waves
    )


def _corner_velocity(x: Expr) -> Expr:
    r, t = _polar(x)
    around, outwards = (1 + _ALPHA) * _angular(t, 0), _angular(t, 1)
    return r**_ALPHA * ufl.as_vector(
        [sin(t) * around + cos(t) * outwards, sin(t) * outwards - cos(t) * around]
    )


def _corner_pressure(x: Expr) -> Expr:
    r, t = _polar(x)
    return (
        -(r ** (_ALPHA - 1)) * ((1 + _ALPHA) ** 2 * _angular(t, 1) + _angular(t, 3)) / (1 - _ALPHA)
    )
