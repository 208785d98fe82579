"""The drag on a uniformly refined mesh, as a DOLFINx user finds it. It takes MESH.geo and a level.

Gmsh puts each new vertex on the true curve. The elements are Taylor–Hood's, and the force comes
from the residual, which is the accurate way. The solvers are those of DOLFINx's demos.
"""

import sys

from mpi4py import MPI  # isort: skip

import basix.ufl
import gmsh
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem, NonlinearProblem

NEWTON = {
    "snes_linesearch_type": "none",
    "snes_error_if_not_converged": True,
    "ksp_type": "preonly",
    "pc_type": "lu",
    "pc_factor_mat_solver_type": "mumps",
}
MINRES = {
    "ksp_type": "minres",
    "ksp_rtol": 1e-6,
    "ksp_error_if_not_converged": True,
    "pc_type": "fieldsplit",
    "pc_fieldsplit_type": "additive",
    "fieldsplit_u_0_pc_type": "gamg",
    "fieldsplit_p_1_pc_type": "jacobi",
}


def refined(path: str, level: int) -> mesh.Mesh:
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.open(path)
    gmsh.model.mesh.generate(dim := gmsh.model.getDimension())
    for _ in range(level):
        gmsh.model.mesh.refine()
    tags, points, _ = gmsh.model.mesh.getNodes()
    rows = np.zeros(tags.max() + 1, dtype=np.int64)
    rows[tags] = np.arange(len(tags))
    cells = rows[gmsh.model.mesh.getElements(dim)[2][0].reshape(-1, dim + 1)]
    gmsh.finalize()
    linear = basix.ufl.element("P", {2: "triangle", 3: "tetrahedron"}[dim], 1, shape=(dim,))
    return mesh.create_mesh(MPI.COMM_SELF, cells, ufl.Mesh(linear), points.reshape(-1, 3)[:, :dim])


class Flow:
    """The fields, and the forms of Stokes's equations for a viscosity."""

    def __init__(self, domain: mesh.Mesh, viscosity: float) -> None:
        self.domain, self.dim = domain, domain.topology.dim
        self.spaces = [fem.functionspace(domain, e) for e in (("P", 2, (self.dim,)), ("P", 1))]
        self.u, self.p = u, p = [fem.Function(V, name=n) for V, n in zip(self.spaces, "up")]
        self.v, q = v, _ = [ufl.TestFunction(space) for space in self.spaces]
        self.momentum = (viscosity * ufl.inner(ufl.grad(u), ufl.grad(v)) - p * ufl.div(v)) * ufl.dx
        self.continuity = -q * ufl.div(u) * ufl.dx

    def nodes(self, where: object) -> np.ndarray:
        facets = mesh.locate_entities_boundary(self.domain, self.dim - 1, where)
        return fem.locate_dofs_topological(self.spaces[0], self.dim - 1, facets)

    def given(self, where: object, along: object) -> fem.DirichletBC:
        values = fem.Function(self.spaces[0])
        values.interpolate(lambda x: np.outer(np.eye(self.dim)[0], along(x)))
        return fem.dirichletbc(values, self.nodes(where))

    def drag(self, where: object) -> float:
        return (
            -fem.assemble_vector(fem.form(self.momentum)).array[self.dim * self.nodes(where)].sum()
        )


def cylinder(domain: mesh.Mesh) -> tuple[Flow, float]:
    flow = Flow(domain, 1e-3)
    flow.momentum += ufl.dot(ufl.grad(flow.u) * flow.u, flow.v) * ufl.dx
    held = flow.given(
        lambda x: (x[0] < 2.2 - 1e-9) | (abs(x[1] - 0.205) > 0.205 - 1e-9),
        lambda x: (x[0] < 1e-9) * 1.2 * x[1] * (0.41 - x[1]) / 0.41**2,
    )
    NonlinearProblem(
        [flow.momentum, flow.continuity],
        [flow.u, flow.p],
        bcs=[held],
        kind="mpi",
        petsc_options_prefix="yardstick_",
        petsc_options=NEWTON,
    ).solve()
    return flow, 500 * flow.drag(lambda x: np.hypot(x[0] - 0.2, x[1] - 0.2) < 0.06)


def ball(domain: mesh.Mesh) -> tuple[Flow, float]:
    flow = Flow(domain, 1.0)
    held = flow.given(lambda x: np.isfinite(x[0]), lambda x: np.linalg.norm(x, axis=0) > 2)
    viscous, gradient = (ufl.derivative(flow.momentum, field) for field in (flow.u, flow.p))
    mass = ufl.TrialFunction(flow.spaces[1]) * ufl.TestFunction(flow.spaces[1]) * ufl.dx
    LinearProblem(
        [[viscous, gradient], [ufl.derivative(flow.continuity, flow.u), None]],
        [ufl.ZeroBaseForm((ufl.TestFunction(space),)) for space in flow.spaces],
        u=[flow.u, flow.p],
        P=[[viscous, None], [None, mass]],
        bcs=[held],
        kind="nest",
        petsc_options_prefix="yardstick_",
        petsc_options=MINRES,
    ).solve()
    return flow, flow.drag(lambda x: np.linalg.norm(x, axis=0) < 2)


if __name__ == "__main__":
    domain = refined(sys.argv[1], int(sys.argv[2]))
    flow, drag = {2: cylinder, 3: ball}[domain.topology.dim](domain)
    print(len(flow.u.x.array) + len(flow.p.x.array), drag)
