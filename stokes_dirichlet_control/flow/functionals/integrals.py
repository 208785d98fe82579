"""Integrals of u, ∇u and p over some cells."""

from contextlib import ExitStack
from functools import partial

import numpy as np
import ufl

from ...fem.assembly import assemble
from ...fem.compiler import assemble_owned, integrator
from ...fem.matrices import Matrix
from ...fem.recipes import remembered
from ...forms import objectives
from ...forms.notation import Integrand
from ...support.arrays import Floats, Indices
from ...support.errors import UndefinedError
from ..discretization.discrete_flow import DiscreteFlow
from ..discretization.spaces import with_rule
from ..discretization.state import State
from .functional import Functional
from .loads import CellLoad, Load


class Integral(Functional):
    """The functional ∫integrand(u, ∇u, p) over some cells.

    `derivatives` is how many the integrand's two factors have between them, or None if it has data
    of its own. It is `convex` if it is known to be of degree 2. The cells enter as a DG0 function
    too, so that `dS` integrals see their edge.
    """

    # A maker that knows more sets these. See `CellLoad`.
    oscillation: Floats | float = 0.0
    uncertainty: Floats | float = 0.0
    is_at_point = False

    def __init__(
        self,
        discrete: DiscreteFlow,
        key: str,
        cells: Indices,
        integrand: Integrand,
        derivatives: int | None,
        convex: bool = False,
    ) -> None:
        self._key, self.cells, self._spaces = key, cells, (spaces := discrete.spaces)
        self.has_own_data = derivatives is None
        self._whole_dx = spaces.data_dx if derivatives is None else spaces.dx(derivatives)
        inside = spaces.cellwise(np.bincount(cells, minlength=len(spaces.cells)).astype(float))
        self.integrand = objectives.within(integrand, inside)
        self.degree, self._sees_velocity = 2, True
        if not convex:
            u, p = spaces.velocity.function(), spaces.pressure.function()
            in_u, in_p, self.degree = remembered(partial(objectives.degrees, integrand, u, p))
            self._sees_velocity, self.sees_pressure = in_u > 0, in_p > 0
        self._stiffness: Floats | None = None

    def value(self, state: State) -> float:
        value = state.once(self, lambda: integrator(self._spaces.mesh, self._form(state)))()
        if self.degree > 2 and not np.isfinite(value):
            raise UndefinedError(f"{self._key}: the density is not finite for this flow.")
        return value

    def derivative(self, state: State) -> Floats:
        fields, key = (self._sees_velocity, self.sees_pressure), (self, "derivative")
        return state.once(key, lambda: state.differentiator(self._form(state), *fields))()

    def hessian(self, state: State, stack: ExitStack) -> Matrix | None:
        form = partial(objectives.derivative, self._form(state), state.velocity, state.velocity)
        return assemble(self._spaces.mesh, form, stack) if self.degree == 2 else None

    def stiffness(self, state: State) -> Floats | float:
        if self.degree < 2:
            return 0.0
        if self._stiffness is None or self.degree > 2:
            boundary, centre = state.discrete.boundary, self._spaces.pair.cell.facet.centre[None]
            recipe = partial(objectives.stiffnesses, self.integrand, state.velocity, state.pressure)
            found = boundary.facets.evaluate(recipe, centre, boundary.everywhere)[:, 0]
            self._stiffness = np.nan_to_num(found, posinf=0, neginf=0)
        return self._stiffness

    def loads(self, state: State, factor: float) -> list[Load]:
        errors = self._quadrature_errors(state) if self.has_own_data else 0.0
        data = self.oscillation, self.uncertainty, self.is_at_point
        return [CellLoad(factor, self.integrand, self.has_own_data, errors, *data)]

    def _quadrature_errors(self, state: State) -> Floats:
        """How far off the integral may be in each owned cell, as a second rule shows."""
        spaces, integral, u = self._spaces, state.discrete.physics.integral, state.velocity
        rule = spaces.pair.rule(spaces.pair.cell, spaces.pair.data_degree - 1)
        test = ufl.TestFunction(spaces.cellwise_space(()))
        tested = self.integrand(u, ufl.grad(u), state.pressure) * test
        other_dx = with_rule(ufl.dx(spaces.mesh), *rule)
        form = integral(tested, self._whole_dx) - integral(tested, other_dx)
        return np.abs(assemble_owned(spaces.mesh, form)[:, 0])

    def _form(self, state: State) -> partial[ufl.Form]:
        flow = (state.velocity, state.pressure)
        dx = self._whole_dx(subdomain_data=[(0, self.cells)])(0)
        return partial(objectives.integral, state.discrete.physics, self.integrand, *flow, dx)
