"""One plain Stokes solve, as a DOLFINx user writes it: python yardstick.py MESH.npz ELEMENT."""

import sys

from mpi4py import MPI  # isort: skip

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem

ELEMENTS = {"two-grid": (("iso", 1), ("DG", 0)), "taylor-hood": (("P", 2), ("P", 1))}


def main(path: str, element: str) -> None:
    arrays = np.load(path)
    dim = arrays["points"].shape[1]
    cell = {2: "triangle", 3: "tetrahedron"}[dim]
    geometry = ufl.Mesh(basix.ufl.element("P", cell, 1, shape=(dim,)))
    domain = mesh.create_mesh(MPI.COMM_SELF, arrays["cells"], geometry, arrays["points"])
    (family, degree), (pressure_family, pressure_degree) = ELEMENTS[element]
    velocity = basix.ufl.element(family, cell, degree, shape=(dim,))
    pressure = basix.ufl.element(pressure_family, cell, pressure_degree)
    space = fem.functionspace(domain, basix.ufl.mixed_element([velocity, pressure]))

    # The velocity is given everywhere but on the right side.
    domain.topology.create_connectivity(dim - 1, dim)
    facets = mesh.exterior_facet_indices(domain.topology)
    facets = facets[
        mesh.compute_midpoints(domain, dim - 1, facets)[:, 0] < arrays["points"][:, 0].max()
    ]
    given = fem.Function(space.sub(0).collapse()[0])
    given.interpolate(lambda x: np.outer(np.eye(dim)[0], x[1]))
    dofs = fem.locate_dofs_topological((space.sub(0), given.function_space), dim - 1, facets)

    (u, p), (v, q) = ufl.TrialFunctions(space), ufl.TestFunctions(space)
    dx = ufl.dx(degree=degree)
    solution = LinearProblem(
        (ufl.inner(ufl.grad(u), ufl.grad(v)) - p * ufl.div(v) - q * ufl.div(u)) * dx,
        ufl.inner(fem.Constant(domain, np.zeros(dim)), v) * dx,
        bcs=[fem.dirichletbc(given, dofs, space.sub(0))],
        petsc_options_prefix="yardstick_",
        petsc_options={
            "ksp_type": "preonly",
            "pc_type": "lu",
            "pc_factor_mat_solver_type": "mumps",
            "ksp_error_if_not_converged": True,
        },
    ).solve()
    assert np.isfinite(solution.x.array).all()


if __name__ == "__main__":
    main(*sys.argv[1:])
