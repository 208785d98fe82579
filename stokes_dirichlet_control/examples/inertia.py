"""Two problems in which inertia matters."""

import numpy as np
from mpi4py import MPI

from ..mesh.triangulation import Triangulation, build_domain
from ..problem.conditions import Control, Outflow, Velocity, Wall
from ..problem.objectives import H1, Dissipation, Tracking
from ..problem.problem import Problem
from ..support.arrays import Floats, Mask
from ..support.parallel import Comm
from .meshing import arc, boxes, polyline, the_rest, unstructured, with_groups


def suction(n: int = 3, *, element: str = "taylor-hood", comm: Comm = MPI.COMM_WORLD) -> Problem:
    """Suction of a sixth of the flow removes the bubble behind a step. Cells have sides of 1/4n.

    Args:
        n: Sets the size of the cells.
        element: "two-grid" or "taylor-hood".
        comm: The ranks that share the mesh.
    """
    return Problem(
        build_domain(comm, lambda: _step_mesh(n)),
        viscosity=0.005,
        density=1.0,
        boundaries={
            "inlet": Velocity(("64/9*(y - 0.25)*(1 - y)", 0)),
            "outlet": Outflow(),
            "actuator": Control(direction="normal", lower=0, upper=0.4, flux=(-np.inf, 1 / 12)),
            "walls": Wall(),
        },
        objective=Tracking((0, -0.5), region="bubble"),
        regularization=H1(1e-5),
        element=element,
    )


def schaefer_turek(
    size: float = 0.04, *, element: str = "taylor-hood", comm: Comm = MPI.COMM_WORLD
) -> Problem:
    """Least dissipation in Schäfer and Turek's flow 2D-1, by a cylinder with no net flux.

    Args:
        size: That of the first mesh's cells.
        element: "two-grid" or "taylor-hood".
        comm: The ranks that share the mesh.
    """
    jets = Control(direction="normal", lower=-0.1, upper=0.1, flux=0)
    return Problem(
        build_domain(comm, lambda: _cylinder_mesh(size)),
        viscosity=1e-3,
        density=1.0,
        boundaries={
            "inlet": Velocity(("1.2*y*(0.41 - y)/0.41^2", 0)),
            "outlet": Outflow(),
            "walls": Wall(),
            "cylinder": jets,
        },
        objective=Dissipation(),
        regularization=H1(1e-2),
        element=element,
    )


def _step_mesh(n: int) -> Triangulation:
    ticks = [np.arange(4 * n * length + 1) / (4 * n) for length in (4, 1)]
    groups = {
        "inlet": lambda x, y: x == 0,
        "outlet": lambda x, y: x == 4,
        "actuator": lambda x, y: (x >= 1) & (x < 1.25) & (y < 0.25),
        "walls": the_rest,
    }
    mesh = boxes(ticks, lambda x, y: (x > 1) | (y > 0.25))
    return with_groups(*mesh, groups, {"bubble": lambda x, y: (x < 1.25) & (y < 0.25)})


def _cylinder_mesh(size: float) -> Triangulation:
    def in_fluid(x: Floats, y: Floats) -> Mask:
        return np.hypot(x - 0.2, y - 0.2) > 0.05

    lines = [
        polyline([(0, 0), (2.2, 0), (2.2, 0.41), (0, 0.41), (0, 0)], size),
        arc((0.2, 0.2), 0.05, (0, 2 * np.pi), size / 2),
    ]
    groups = {
        "inlet": lambda x, y: x == 0,
        "outlet": lambda x, y: x == 2.2,
        "cylinder": lambda x, y: ~in_fluid(x, y),
        "walls": the_rest,
    }
    return with_groups(*unstructured(lines, in_fluid, size), groups)
