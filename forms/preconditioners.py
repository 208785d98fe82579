"""Forms that only speed solvers up. No result depends on them."""

import ufl

from .equations import jacobian
from .notation import Blocks
from .state import Physics


def oseen(
    physics: Physics, velocity: ufl.Coefficient, pressures: ufl.FunctionSpace, dx: ufl.Measure
) -> Blocks:
    """The Jacobian at rest, and ∫(w·∇)u·(v + δ(w·∇)v) for the wind w = density·velocity/ν.

    δ is a quarter of the time that the wind takes from one node to the next.
    """
    velocities, wind = velocity.ufl_function_space(), physics.density / physics.viscosity * velocity
    u, v = ufl.TrialFunction(velocities), ufl.TestFunction(velocities)
    cells_crossed = ufl.JacobianInverse(velocities.ufl_domain()) * wind
    delta = 1 / (8 * ufl.sqrt(ufl.dot(cells_crossed, cells_crossed) + 1e-100))
    upwinded = v + delta * ufl.grad(v) * wind
    blocks = jacobian(physics, None, velocities, pressures, dx)
    blocks[0][0] += physics.integral(ufl.dot(ufl.grad(u) * wind, upwinded), dx)
    return blocks


def pressure_product(physics: Physics, pressures: ufl.FunctionSpace, dx: ufl.Measure) -> ufl.Form:
    """(p, q), which is equivalent to the Schur complement in a stout domain."""
    return physics.integral(ufl.TrialFunction(pressures) * ufl.TestFunction(pressures), dx)
