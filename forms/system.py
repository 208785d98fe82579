"""The matrix of the whole optimality system, as the paper solves it in each active-set step."""

from collections.abc import Sequence

import ufl

from .notation import Expr, a, b
from .state import stokes_blocks


def optimality_blocks(
    spaces: Sequence[ufl.FunctionSpace],
    objective: ufl.Form,
    penalty: ufl.Form,
    rho: Expr,
    dx: ufl.Measure,
) -> list[list[ufl.Form | None]]:
    """The state, adjoint and control equations for (w, p/ν), (νφ, −r) and y, where u = w + y.

    `spaces` has the five spaces in that order. `objective` is the objective's second derivative,
    and `penalty` the inner product of the penalty's norm.
    """
    w, _, phi, r, y = (ufl.TrialFunction(space) for space in spaces)
    v, q, z, _, x = (ufl.TestFunction(space) for space in spaces)

    def applied(form: ufl.Form, trial: Expr, test: Expr) -> ufl.Form:
        return ufl.replace(form, dict(zip(form.arguments(), (test, trial))))

    state, adjoint = (stokes_blocks(spaces[i], spaces[i + 1], dx) for i in (0, 2))
    control = applied(objective, y, x) + applied(rho * penalty, y, x)
    return [
        [*state[0], None, None, a(y, v, dx)],
        [*state[1], None, None, b(y, q, dx)],
        [-applied(objective, w, z), None, *adjoint[0], -applied(objective, y, z)],
        [None, None, *adjoint[1], None],
        [applied(objective, w, x), None, -a(x, phi, dx), -b(x, r, dx), control],
    ]
