"""The paper's first example, stated in full, with its errors under uniform refinement.

Minimise ½‖u − u_d‖² + (ρ/2)‖∇(y − y_d)‖² + ∫ g·y, where −Δu + ∇p = f, div u = 0 and u = y on
three sides of the unit square. The solution is chosen first, and the data follow from it.
"""

from mpi4py import MPI  # isort: skip

import dolfinx.mesh
import ufl
from ufl import Identity, as_vector, cos, div, exp, grad, pi, sin

import stokes_dirichlet_control as sdc

Expr = ufl.core.expr.Expr


def u(x: Expr) -> Expr:
    return exp(x[0]) * as_vector([-x[1] * cos(x[1]) - sin(x[1]), x[1] * sin(x[1])])


def p(x: Expr) -> Expr:
    return sin(2 * pi * x[0]) * sin(2 * pi * x[1])


def phi(x: Expr) -> Expr:
    stream = (sin(pi * x[0]) * sin(pi * x[1])) ** 2 / (2 * pi)
    return as_vector([stream.dx(1), -stream.dx(0)])


def adjoint_stress(x: Expr) -> Expr:
    return grad(phi(x)) + p(x) * Identity(2)


mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 8, 8)
sides = {
    "wall": lambda x: x[1] == 0,
    "left": lambda x: x[0] == 0,
    "right": lambda x: x[0] == 1,
    "top": lambda x: x[1] == 1,
}
# Without the cost g = ∂φ/∂n + rn, the chosen solution would not be optimal.
control = sdc.Control(
    lower=(-4, -2), upper=(2, 2.5), linear_cost=lambda x: adjoint_stress(x) * ufl.FacetNormal(mesh)
)
problem = sdc.Problem(
    sdc.wrap_mesh(mesh, boundaries=sides),
    force=lambda x: grad(p(x)) - div(grad(u(x))),
    boundaries={"wall": sdc.Wall(), "left": control, "right": control, "top": control},
    objective=sdc.Tracking(lambda x: u(x) + div(adjoint_stress(x))),
    regularization=sdc.Energy(1e-2, reference=u),
    exact=sdc.Exact(control=u, velocity=u, pressure=p, adjoint_velocity=phi, adjoint_pressure=p),
    element="two-grid",
)

for level in sdc.adapt(problem, theta=1, max_levels=3):
    error, estimator = level.error["total"], level.estimator.total
    if mesh.comm.rank == 0:
        print(f"{level.dofs:6} dofs: error {error:.4g}, estimator {estimator:.4g}")
