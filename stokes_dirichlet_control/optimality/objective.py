"""The terms of the objective, assembled on one mesh."""

from contextlib import ExitStack
from functools import partial

import ufl
from dolfinx import fem
from petsc4py import PETSc

from ..assembly.compiler import assemble_owned, integrate
from ..assembly.matrices import assemble
from ..discrete_problem.problem import DiscreteProblem
from ..forms import adjoint
from ..forms.notation import Density
from ..forms.objectives import functional
from ..solvers.matrices import Matrix
from ..support.arrays import Floats

type _Integrands = list[tuple[Density, ufl.Measure]]


class AssembledObjective:
    """The integrals and the measurements. The matrices live as long as `stack`.

    Velocities and their loads have a row for each owned node.
    """

    def __init__(self, discrete: DiscreteProblem, stack: ExitStack) -> None:
        self._mesh, self._terms, self._probes = discrete.mesh, discrete.terms, discrete.probes
        rest, terms = discrete.spaces.velocity.function(), _integrands(discrete)
        self.hessian = self.of_integrals = assemble(
            self._mesh, partial(_hessian, terms, rest), stack
        )
        self.slope_at_rest = assemble_owned(self._mesh, partial(_source, terms, rest))
        self.of_measurements: Matrix | None = None
        if self._probes:
            self.of_measurements = _sum(
                [own.hessian(stack) for own in self._probes], discrete, stack
            )
            self.hessian = _sum([self.of_measurements.petsc, self.hessian.petsc], discrete, stack)
            self.slope_at_rest += sum(own.load(own.misfits(rest)) for own in self._probes)

    def slope(self, velocity: Floats) -> Floats:
        """The derivative at a velocity."""
        return self.hessian @ velocity + self.slope_at_rest

    def values(self, velocity: fem.Function) -> dict[str, float]:
        """Each term, by name."""
        return {
            term.name: integrate(self._mesh, partial(functional, term.density, velocity, term.dx))
            for term in self._terms
        } | {own.term.name: own.value(velocity) for own in self._probes}


def _sum(matrices: list[PETSc.Mat], discrete: DiscreteProblem, stack: ExitStack) -> Matrix:
    total = Matrix(matrices[0].copy(), discrete.comm, stack)
    for matrix in matrices[1:]:
        total.petsc.axpy(1.0, matrix)
    return total


def _integrands(discrete: DiscreteProblem) -> _Integrands:
    return [(term.density, term.dx) for term in discrete.integrals]


def _source(terms: _Integrands, rest: fem.Function) -> ufl.Form:
    first, *others = (adjoint.source(density, rest, dx) for density, dx in terms)
    return sum(others, first)


def _hessian(terms: _Integrands, rest: fem.Function) -> ufl.Form:
    first, *others = (adjoint.source_derivative(density, rest, dx) for density, dx in terms)
    return ufl.algorithms.expand_derivatives(sum(others, first))
