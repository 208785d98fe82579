"""The largest eigenvalue of Hv = λPv, from as few products as may be.

SciPy's Lanczos method would need P⁻¹, and its LOBPCG forgets all but its last steps.
"""

from collections.abc import Callable

import numpy as np

from ..support import parallel
from ..support.arrays import Floats

type Products = Callable[[Floats], tuple[Floats, Floats]]  # Hv and Pv.

_RESIDUAL = 1e-5  # For its square, which is about the eigenvalue's relative error.
_MOST_STEPS = 40  # Only a cluster takes so many, and any member of it will do.


def largest_eigenvalue(
    comm: parallel.Comm,
    products: Products,
    precondition: Callable[[Floats], Floats],
    load: Floats,
    enough: float,
    tolerance: float = _RESIDUAL,
) -> float:
    """The largest λ in the range of `precondition`, by Davidson's method. It stops at `enough`."""
    basis = of_h = of_p = np.zeros((0, len(load)))  # The basis is orthonormal in P.
    value, step = 0.0, precondition(load)
    for _ in range(_MOST_STEPS):
        length = np.linalg.norm(step)
        for _ in range(2):
            step = step - (of_p @ step) @ basis
        if (step := comm.bcast(step if np.linalg.norm(step) > 1e-8 * length else None)) is None:
            break
        step = step / np.abs(step).max()
        h, p = products(step)
        size = np.sqrt(step @ p)
        basis, of_h, of_p = (
            np.vstack([old, new / size]) for old, new in ((basis, step), (of_h, h), (of_p, p))
        )
        values, vectors = np.linalg.eigh(basis @ of_h.T)
        value, mode = float(values[-1]), vectors[:, -1]
        residual, scale = mode @ (of_h - value * of_p), value * mode @ of_p
        step = precondition(residual)
        if comm.bcast(
            value >= enough or step @ residual <= tolerance * (precondition(scale) @ scale)
        ):
            break
    return comm.bcast(value)
