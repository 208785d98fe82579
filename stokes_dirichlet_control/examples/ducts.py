"""A problem in three dimensions from engineering."""

import numpy as np
from mpi4py import MPI

from ..mesh.triangulation import Triangulation, build_domain
from ..problem.conditions import Control, Outflow, Velocity, Wall
from ..problem.objectives import Energy, Tracking
from ..problem.problem import Problem
from ..support.parallel import Comm
from .meshing import boxes, the_rest, with_groups


def step_3d(n: int = 2, *, element: str = "taylor-hood", comm: Comm = MPI.COMM_WORLD) -> Problem:
    """A duct that widens at a step, in cubes of side 1/2n. A patch of floor evens out the wake.

    Args:
        n: Sets the size of the cells.
        element: "two-grid" or "taylor-hood".
        comm: The ranks that share the mesh.
    """
    return Problem(
        build_domain(comm, lambda: _step_mesh(n)),
        boundaries={
            "inlet": Velocity(("64*y*(1 - y)*(z - 0.5)*(1 - z)", 0, 0)),
            "outlet": Outflow(),
            "actuator": Control(lower=(-0.4, -0.1, -0.1), upper=(0.4, 0.1, 0.2)),
            "walls": Wall(),
        },
        objective=Tracking((0.4, 0, 0), region="wake"),
        regularization=Energy(1e-3),
        element=element,
    )


def _step_mesh(n: int) -> Triangulation:
    ticks = [np.arange(2 * n * length + 1) / (2 * n) for length in (3, 1, 1)]
    groups = {
        "inlet": lambda x, y, z: x == 0,
        "outlet": lambda x, y, z: x == 3,
        "actuator": lambda x, y, z: (z == 0) & (x < 2),
        "walls": the_rest,
    }
    mesh = boxes(ticks, lambda x, y, z: (x > 1) | (z > 0.5))
    return with_groups(*mesh, groups, {"wake": lambda x, y, z: (x > 1) & (x < 2.5)})
