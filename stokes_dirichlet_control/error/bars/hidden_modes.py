"""What the bar of a growth rate must add for the modes that a coarse mesh hides.

The bar is that of the mode that leads on this mesh. Where the mesh fails to resolve a shear layer,
it damps the layer's own mode, which may then trail far behind although it truly grows. The bars of
trailing modes cannot tell: most belong to the mesh alone, and are vast on any mesh.
"""

from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from ...control.solved import SolvedSystem
from ...flow.discretization.spaces import by_cell, from_nodes
from ...mesh.simplex import edge_lengths
from ...support.arrays import Floats
from .bar import ErrorBar
from .weights import Weights

_RESOLVED = 2  # Up to this Péclet number, viscosity smooths a detail faster than it is carried off.


def with_hidden_modes(bar: ErrorBar, system: SolvedSystem, growth: float) -> ErrorBar:
    """The bar, widened to reach zero from below for as long as a cell leaves the flow unresolved.

    Those cells get what is added, so that a run refines them.
    """
    if (distance := -(growth + bar.correction)) <= 0:
        return bar
    excess = (_reynolds_numbers_of_errors(system) - _RESOLVED).clip(0)
    if not (total := system.discrete.comm.allreduce(excess.sum())):
        return bar
    shares = bar.shares.copy()
    shares[:, 0] += distance * excess / total
    return replace(bar, size=bar.size + distance, shares=shares)


def _reynolds_numbers_of_errors(system: SolvedSystem) -> Floats:
    """In each owned cell, for the velocity's error and the least distance between nodes."""
    discrete, domain = system.discrete, system.discrete.spaces.domain
    with ExitStack() as stack:
        solver = Weights(system, stack)
        errors = from_nodes(solver.space, solver.solve(solver.residuals(system)))
    speeds = np.linalg.norm(by_cell(errors)[..., : domain.dim], axis=2).max(axis=1)
    spacings = edge_lengths(domain.corners()).min(axis=1) / 2
    return discrete.statement.density * speeds * spacings / system.state.viscosities.secant
