"""The force of the fluid on its boundary.

The momentum equation, tested with a function that is 1 on a part, gives the force an order more
accurately than the stress there does.
"""

import ufl

from .equations import work
from .notation import Expr
from .state import Physics


def traction(physics: Physics, u: Expr, p: Expr, n: Expr) -> Expr:
    """What the boundary exerts on the fluid, by the true stress."""
    return physics.true_stress(u, ufl.grad(u), p) * n


def shortfall(
    physics: Physics, u: Expr, p: Expr, v: Expr, dx: ufl.Measure, ds: ufl.Measure
) -> ufl.Form:
    """What the stress on the whole boundary lacks of the momentum equation's reaction to v."""
    stress, n = physics.stress(u, ufl.grad(u), p), ufl.FacetNormal(dx.ufl_domain())
    reaction = physics.integral(work(physics, u, ufl.grad(u), p, v), dx)
    return reaction - physics.integral(ufl.dot(stress * n, v), ds)


def force(
    physics: Physics,
    direction: Expr,
    shares: Expr,
    measures: tuple[ufl.Measure, ufl.Measure, ufl.Measure],
    u: Expr,
    p: Expr,
) -> ufl.Form:
    """The component along a direction. `shares` is how much of each node belongs to the part.

    The measures are those of the cells, of the whole boundary and of the part.
    """
    dx, ds, part = measures
    on_part = ufl.dot(traction(physics, u, p, ufl.FacetNormal(dx.ufl_domain())), direction)
    return -physics.integral(on_part, part) - shortfall(physics, u, p, shares * direction, dx, ds)
