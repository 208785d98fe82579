"""Forms that only speed solvers up. No result depends on them."""

import ufl

from .equations import jacobian
from .notation import Blocks
from .state import Physics


def oseen(
    physics: Physics, velocity: ufl.Coefficient, pressures: ufl.FunctionSpace, dx: ufl.Measure
) -> Blocks:
    """Oseen's equations with streamline upwinding (SUPG), for the wind w = density·velocity/ν.

    The viscous matrix gains ∫(w·∇)u·(v + δ(w·∇)v), where δ is a quarter of the time that the wind
    takes from one node to the next.
    """
    velocities = velocity.ufl_function_space()
    blocks = jacobian(physics.frozen(velocity), None, velocities, pressures, dx)
    if physics.convection is None:
        return blocks
    wind = physics.convection / physics.viscosity * velocity
    u, v = ufl.TrialFunction(velocities), ufl.TestFunction(velocities)
    cells_crossed = ufl.JacobianInverse(velocities.ufl_domain()) * wind
    delta = 1 / (8 * ufl.sqrt(ufl.dot(cells_crossed, cells_crossed) + 1e-100))
    upwinded = v + delta * ufl.grad(v) * wind
    blocks[0][0] += physics.integral(ufl.dot(ufl.grad(u) * wind, upwinded), dx)
    return blocks


def pressure_product(physics: Physics, pressures: ufl.FunctionSpace, dx: ufl.Measure) -> ufl.Form:
    """The pressure mass matrix (p, q)/ν. In a stout domain it is like the Schur complement.

    The viscosity is uniform or `frozen`. The Cauchy stress resists a divergence twice as much.
    """
    fluidity = physics.viscosity / (2 * physics.law.viscosity) if physics.law.varies else 1
    p, q = ufl.TrialFunction(pressures), ufl.TestFunction(pressures)
    return physics.integral(fluidity * p * q, dx)
