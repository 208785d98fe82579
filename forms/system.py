"""The matrix of the whole optimality system, as the paper solves it in each active-set step."""

from typing import Any

from .notation import Blocks


def optimality_blocks(state: Blocks, objective: Any, penalty: Any) -> Blocks:
    """The state, adjoint and control equations for (w, p/ν), (νφ, −r) and y, where u = w + y.

    `state` has the blocks of a and b. `objective` is the objective's second derivative, and
    `penalty` that of the penalty. All are forms, or all are matrices.
    """
    (a, b_transposed), (b, _) = state
    return [
        [a, b_transposed, None, None, a],
        [b, None, None, None, b],
        [-1 * objective, None, a, b_transposed, -1 * objective],
        [None, None, b, None, None],
        [objective, None, -1 * a, -1 * b_transposed, objective + penalty],
    ]
