"""Two published problems of flow past an obstacle."""

import numpy as np
from mpi4py import MPI

from ..mesh.triangulation import Triangulation, build_domain
from ..problem.conditions import Control, Outflow, Slip, Velocity, Wall
from ..problem.objectives import H1, L2, Dissipation, Vorticity
from ..problem.problem import Problem
from ..support.arrays import Floats, Mask
from ..support.parallel import Comm
from .meshing import arc, polyline, unstructured, with_groups


def cylinder(
    size: float = 1.0, *, element: str = "taylor-hood", comm: Comm = MPI.COMM_WORLD
) -> Problem:
    """Least dissipation in a channel, by control on a cylinder. From Firedrake's notebooks.

    Args:
        size: That of the first mesh's cells.
        element: "two-grid" or "taylor-hood".
        comm: The ranks that share the mesh.
    """
    return Problem(
        build_domain(comm, lambda: _cylinder_mesh(size)),
        boundaries={
            "inlet": Velocity(("y*(10 - y)/25", 0)),
            "outlet": Outflow(),
            "walls": Wall(),
            "cylinder": Control(curve="(x - 10)^2 + (y - 5)^2 - 6.25"),
        },
        objective=Dissipation(),
        regularization=L2(10.0),
        element=element,
    )


def bluff_body(
    size: float = 0.025, *, element: str = "taylor-hood", comm: Comm = MPI.COMM_WORLD
) -> Problem:
    """Least vorticity in a wake, by blowing and suction. After Negri, Manzoni and Rozza.

    Args:
        size: That of the first mesh's cells.
        element: "two-grid" or "taylor-hood".
        comm: The ranks that share the mesh.
    """
    return Problem(
        build_domain(comm, lambda: _bluff_body_mesh(size)),
        boundaries={
            "inlet": Velocity((2.5, 0)),
            "outlet": Outflow(),
            "sides": Slip(),
            "nose": Wall(curve="(x - 0.9)^2 + (y - 0.5)^2 - 0.01"),
            "base": Wall(),
            "actuator": Control(direction="normal"),
        },
        objective=Vorticity(region="wake"),
        regularization=H1(0.01),
        element=element,
    )


def _cylinder_mesh(size: float) -> Triangulation:
    def in_fluid(x: Floats, y: Floats) -> Mask:
        return (np.hypot(x - 10, y - 5) > 2.5) & (x < 30)

    lines = [
        polyline([(0, 0), (30, 0), (30, 10), (0, 10), (0, 0)], size),
        arc((10, 5), 2.5, (0, 2 * np.pi), size),
    ]
    groups = {
        "inlet": lambda x, y: x == 0,
        "outlet": lambda x, y: x == 30,
        "walls": lambda x, y: (y == 0) | (y == 10),
        "cylinder": lambda x, y: np.hypot(x - 10, y - 5) < 2.5,
    }
    return with_groups(*unstructured(lines, in_fluid, size), groups)


def _bluff_body_mesh(size: float) -> Triangulation:
    def in_fluid(x: Floats, y: Floats) -> Mask:
        in_box = (x > 0.9) & (x < 1.25) & (abs(y - 0.5) < 0.1)
        return ~in_box & (np.hypot(x - 0.9, y - 0.5) > 0.1) & (x < 2)

    def in_wake(x: Floats, y: Floats) -> Mask:
        return (x > 1.25) & (x < 1.8) & (abs(y - 0.5) < 0.1 + 0.2 * (x - 1.25) / 0.55)

    lines = [
        polyline([(0, 0), (2, 0), (2, 1), (0, 1), (0, 0)], size),
        polyline([(0.9, 0.4), (1.25, 0.4), (1.25, 0.6), (0.9, 0.6)], size),
        polyline([(1.25, 0.4), (1.8, 0.2), (1.8, 0.8), (1.25, 0.6)], size),
        arc((0.9, 0.5), 0.1, (np.pi / 2, 3 * np.pi / 2), size),
    ]
    groups = {
        "inlet": lambda x, y: x == 0,
        "outlet": lambda x, y: x == 2,
        "sides": lambda x, y: (y == 0) | (y == 1),
        "nose": lambda x, y: x < 0.9,
        "base": lambda x, y: x == 1.25,
        "actuator": lambda x, y: np.isclose(abs(y - 0.5), 0.1),
    }
    return with_groups(*unstructured(lines, in_fluid, size), groups, {"wake": in_wake})
