"""The terms of the objective, assembled on one mesh."""

from contextlib import ExitStack

import ufl
from dolfinx import fem

from ..assembly.compiler import assemble_owned, integrate
from ..assembly.matrices import assemble
from ..discretization.discretization import Discretization
from ..forms import adjoint
from ..forms.objectives import functional
from ..support.arrays import Floats


class AssembledObjective:
    """The integrals that depend on the velocity. The matrix lives as long as `stack`.

    Velocities and their loads have a row for each owned node.
    """

    def __init__(self, discrete: Discretization, stack: ExitStack) -> None:
        self._mesh, self._terms = discrete.mesh, discrete.terms
        rest = discrete.spaces.velocity.function()
        self.hessian = assemble(self._mesh, objective_hessian(discrete), stack)
        sources = [adjoint.source(term.density, rest, term.dx) for term in discrete.integrals]
        self.slope_at_rest = assemble_owned(self._mesh, sum(sources[1:], sources[0]))

    def slope(self, velocity: Floats) -> Floats:
        """The derivative at a velocity."""
        return self.hessian @ velocity + self.slope_at_rest

    def values(self, velocity: fem.Function) -> dict[str, float]:
        """Each term, by name."""
        return {
            term.name: integrate(self._mesh, functional(term.density, velocity, term.dx))
            for term in self._terms
        }


def objective_hessian(discrete: Discretization) -> ufl.Form:
    """The second derivative of all terms of the objective."""
    rest = discrete.spaces.velocity.function()
    forms = [adjoint.source_derivative(t.density, rest, t.dx) for t in discrete.integrals]
    return ufl.algorithms.expand_derivatives(sum(forms[1:], forms[0]))
