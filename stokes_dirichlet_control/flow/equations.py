"""The Stokes equations on one mesh, with no boundary condition applied yet."""

from contextlib import ExitStack
from functools import cached_property, partial

import numpy as np

from ..assembly.compiler import assemble_owned
from ..assembly.matrices import assemble, assemble_saddle
from ..discretization.discrete_flow import DiscreteFlow
from ..forms import state
from ..problem.parts import Kind
from ..solvers.matrices import Matrix
from ..support.arrays import Floats


class StokesEquations:
    """The matrices live as long as `stack`. `laplacian` is the viscous block for one component.

    A flow vector holds a rank's velocities and then its pressures. The pressures are stored as
    √(mass/unit) · p/ν, and the matrix is divided by `unit`, which is the size of a cell to the
    power dim − 2. That gives all rows a size near 1, on any mesh and for any viscosity.
    """

    def __init__(self, discrete: DiscreteFlow, stack: ExitStack) -> None:
        mesh, spaces, dim = discrete.mesh, discrete.spaces, discrete.spaces.dim
        masses = assemble_owned(mesh, state.masses(spaces.pressure, spaces.dx(2)))[:, 0]
        self.volume = mesh.comm.allreduce(masses.sum())
        self.unit = (self.volume / spaces.domain.cells) ** (1 - 2 / dim)
        self.pressure_scale = np.sqrt(masses / self.unit)
        self._dim, self.split = dim, dim * spaces.nodes
        self.size = self.split + len(masses)
        self.scaling = np.r_[np.ones(self.split), 1 / self.pressure_scale] / np.sqrt(self.unit)
        self.laplacian = assemble(
            mesh, partial(state.laplacian, spaces.component, spaces.dx(2)), stack
        )
        divergence = partial(state.divergence, spaces.velocity, spaces.pressure, spaces.dx(2))
        self.matrix = assemble_saddle(mesh, self.laplacian, divergence, stack)
        self.laplacian.petsc.scale(1 / self.unit)
        self.matrix.scale(self.scaling)
        self._boundary = discrete.boundary
        self._at_boundary = self.matrix.rows(discrete.boundary.own_entries.ravel())
        load = state.load(discrete.force.function, spaces.velocity, spaces.dx(0))
        self.volume_load = assemble_owned(mesh, load) / discrete.statement.viscosity
        self.load = self.volume_load + _pressure_load(discrete) / discrete.statement.viscosity

    def velocity(self, flow: Floats) -> Floats:
        """A view of the velocity, a row for each node."""
        return flow[: self.split].reshape(-1, self._dim)

    def pressure(self, flow: Floats) -> Floats:
        """The dynamic pressure over the viscosity."""
        return flow[self.split :] / self.pressure_scale

    def vector(self, velocity: Floats) -> Floats:
        """The flow vector with this velocity and no pressure."""
        return np.concatenate([velocity.ravel(), np.zeros(self.size - self.split)])

    def defect(self, flow: Floats, load: Floats) -> Floats:
        """What the scaled equations lack, for a load with a row for each node."""
        defect = -(self.matrix @ flow)
        defect[: self.split] += load.ravel() / self.unit
        return defect

    def reaction(self, flow: Floats, load: Floats) -> Floats:
        """What the momentum equation lacks at each boundary node: zero where it is free."""
        stresses = (self._at_boundary @ flow).reshape(-1, self._dim)
        return self._boundary.gather(load[self._boundary.own_rows] - self.unit * stresses)

    def boundary_products(self, values: Floats) -> Floats:
        """The matrix times flows that vanish but for these values at the owned boundary nodes."""
        return self._from_boundary.times_columns(values.reshape(-1, values.shape[-1]))

    @cached_property
    def _from_boundary(self) -> Matrix:
        return self._at_boundary.transposed(self.matrix.stack)  # The matrix is symmetric.


def _pressure_load(discrete: DiscreteFlow) -> Floats:
    """−∫ p n·v for the given pressures p."""
    boundary, openings = discrete.boundary, discrete.boundary.kind == Kind.OUTFLOW
    pressures = discrete.hydrostatics.at_openings[..., None]
    tractions = -pressures * boundary.facets.normal[openings, None]
    return boundary.spread(boundary.to_nodes(boundary.moments(tractions, openings), openings))
