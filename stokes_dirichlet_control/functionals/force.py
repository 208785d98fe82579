"""The force of the fluid on some boundary facets."""

from contextlib import ExitStack
from functools import partial

import ufl

from ..assembly.compiler import Parameter, assemble_owned
from ..assembly.matrices import assemble
from ..discretization.spaces import from_nodes
from ..discretization.state import State
from ..forms import forces
from ..forms.objectives import derivative
from ..solvers.matrices import Matrix
from ..support.arrays import Floats, Mask
from .functional import Functional


class Force(Functional):
    """Its component along a direction."""

    def __init__(self, facets: Mask, direction: Floats) -> None:
        self._facets, self._direction = facets, direction

    def value(self, state: State) -> float:
        return float(state.forces[self._facets].sum(axis=0) @ self._direction)

    def slope(self, state: State) -> Floats:
        forms = [
            partial(derivative, self._form(state), f) for f in (state.velocity, state.pressure)
        ]
        return state.slope(*(assemble_owned(state.discrete.mesh, form) for form in forms))

    def hessian(self, state: State, stack: ExitStack) -> Matrix | None:
        if state.discrete.physics.is_linear:
            return None
        form = partial(derivative, self._form(state), state.velocity, state.velocity)
        return assemble(state.discrete.mesh, form, stack)

    def _form(self, state: State) -> partial[ufl.Form]:
        discrete, boundary = state.discrete, state.discrete.boundary
        at_nodes = boundary.to_nodes(boundary.node_shares[self._facets], self._facets)
        shares = from_nodes(discrete.spaces.component, boundary.spread(at_nodes))
        measures = discrete.dx, *discrete.ds(boundary.everywhere, self._facets)
        data = discrete.physics, Parameter(discrete.mesh, self._direction), shares, measures
        return partial(forces.force, *data, state.velocity, state.pressure)
