"""The modes of a steady flow: small disturbances that grow or decay like exp(λt).

A mode is at rest wherever the flow's velocity is given, and so on its controls too.
"""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ...fem.assembly import assemble
from ...fem.matrices import Matrix
from ...fem.rightmost import Spectrum, Wanted, rightmost
from ...forms import stability
from ...support.arrays import Complexes, Floats
from ...support.errors import SolveError
from ..discretization.discrete_flow import DiscreteFlow
from ..discretization.state import State
from ..reynolds import natural_rate
from .resolvent import Resolvent

ROUGH, SHARP = 1e-8, 1e-11  # The precision for a figure, and for a gradient to optimise with.


@dataclass(frozen=True)
class ModeFields:
    """A mode's complex velocity and dynamic pressure, at the owned nodes."""

    velocity: Complexes
    pressure: Complexes


def _solenoidal_dimension(discrete: DiscreteFlow) -> int:
    """The number of free velocities, less that of the independent equations div u = 0."""
    spaces, boundary = discrete.spaces, discrete.boundary
    inside = spaces.dim * (spaces.velocity.dofmap.index_map.size_global - boundary.size)
    free = round(np.trace(discrete.constraints.free, axis1=1, axis2=2).sum())
    return inside + free - spaces.pressure.dofmap.index_map.size_global + int(boundary.closed.sum())


class Disturbances:
    """The eigenproblem λMw + Jw = 0 of a steady flow with a density."""

    def __init__(self, state: State, iterative: bool, wanted: Wanted) -> None:
        self._state, self._iterative, self._wanted = state, iterative, wanted
        self._comm, self._spaces = state.discrete.comm, state.discrete.spaces

    @property
    def eigenvalues(self) -> Complexes:
        """The eigenvalues λ, rightmost first. Their imaginary parts are not negative."""
        return self._right[0].values

    @property
    def modes(self) -> list[ModeFields]:
        """The mode of each eigenvalue."""
        return self._right[1]

    @cached_property
    def adjoints(self) -> list[ModeFields]:
        """The adjoint (φ, r) of each mode w, such that ∫density·φ·w = 1 with no conjugation."""
        wanted = replace(self._wanted, count=len(self.eigenvalues), window=0.0)
        spectrum, adjoints = self._search(self._right[0].shift, wanted, transposed=True)
        gaps = np.abs(self.eigenvalues[:, None] - spectrum.values)
        if gaps.min(axis=1).max() > np.sqrt(wanted.precision) * spectrum.shift:
            raise SolveError("The flow's modes are too sensitive for their growth to have a slope.")
        with ExitStack() as stack:
            mass = self._mass(stack)
            return [
                self._scaled(adjoints[k], mode, mass) for mode, k in zip(self.modes, gaps.argmin(1))
            ]

    def _scaled(self, adjoint: ModeFields, mode: ModeFields, mass: Matrix) -> ModeFields:
        load = mass @ mode.velocity.real + 1j * (mass @ mode.velocity.imag)
        viscosity = self._state.discrete.statement.viscosity
        product = viscosity * self._comm.allreduce(np.sum(adjoint.velocity * load))
        return ModeFields(adjoint.velocity / product, -adjoint.pressure / product)

    @cached_property
    def _right(self) -> tuple[Spectrum, list[ModeFields]]:
        return self._search(natural_rate(self._state), self._wanted, transposed=False)

    def _search(
        self, shift: float, wanted: Wanted, transposed: bool
    ) -> tuple[Spectrum, list[ModeFields]]:
        with ExitStack() as stack:
            mass = self._mass(stack)
            weights = np.sqrt(mass.diagonal())  # With them, a vector's length is like its energy.
            inverse = partial(self._inverse, mass, weights, transposed)
            finite = _solenoidal_dimension(self._state.discrete)
            spectrum = rightmost(self._comm, inverse, len(weights), finite, shift, wanted)
        parts, dim = (np.split(x, [len(weights)]) for x in spectrum.vectors), self._spaces.dim
        return spectrum, [ModeFields((u / weights).reshape(-1, dim), p) for u, p in parts]

    def _inverse(
        self, mass: Matrix, weights: Floats, transposed: bool, shift: float, stack: ExitStack
    ) -> Callable[[Floats], Floats]:
        resolvent = Resolvent(self._state, shift, self._iterative, transposed, stack)
        vectors, viscosity = resolvent.vectors, self._state.discrete.statement.viscosity

        def apply(weighted: Floats) -> Floats:
            flow = resolvent.disturbance(mass @ (weighted / weights), self._wanted.precision)
            return np.r_[weights * flow[: vectors.split], viscosity * vectors.pressure(flow)]

        return apply

    def _mass(self, stack: ExitStack) -> Matrix:
        physics, spaces = self._state.discrete.physics, self._spaces
        form = partial(stability.mass, physics, spaces.velocity, spaces.dx(0))
        return assemble(spaces.mesh, form, stack)
