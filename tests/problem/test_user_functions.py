"""DOLFINx Functions as data, in all the forms that users have them."""

import basix.ufl
import dolfinx.mesh
import numpy as np
import pytest
import ufl
from dolfinx import fem
from dolfinx.mesh import CellType
from helpers import COMM, SIDES, problem, square
from mpi4py import MPI

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.examples.meshing import squares, with_groups
from stokes_dirichlet_control.mesh.triangulation import build_domain

pytestmark = pytest.mark.mpi


def tracked(target, domain=None):
    return sdc.solve(problem(domain, objective=sdc.Tracking(target))).objective


def test_parts_of_a_mixed_function():
    mesh = dolfinx.mesh.create_unit_square(COMM, 3, 3)
    scalar, vector = (basix.ufl.element("P", "triangle", 2, shape=s) for s in (None, (2,)))
    inner = basix.ufl.mixed_element([vector, scalar])
    w = fem.Function(fem.functionspace(mesh, basix.ufl.mixed_element([scalar, inner])))
    w.sub(0).interpolate(lambda x: x[1])
    w.sub(1).sub(0).interpolate(lambda x: (x[1], x[0] ** 2))
    expected = pytest.approx(tracked(("y", "x^2")), rel=1e-10)
    y, rest = ufl.split(w)
    assert tracked(w.sub(1).sub(0)) == expected
    assert tracked((y, rest[1])) == expected
    assert tracked(ufl.split(w.sub(1))[0]) == expected


@pytest.mark.parametrize(
    ("dtype", "size", "comm"),
    [
        (np.float32, 1, COMM),
        (np.float32, 1e-4, COMM),
        (float, 1e-8, COMM),
        (float, 1, MPI.COMM_SELF),
    ],
)
def test_any_precision_size_and_communicator(dtype, size, comm):
    mesh = dolfinx.mesh.create_rectangle(comm, [(0, 0), (size, size)], (2, 2), dtype=dtype)
    step = fem.Function(fem.functionspace(mesh, ("DG", 0, (2,))), dtype=dtype)
    step.interpolate(lambda x: (x[1] > x[0], 0 * x[0]))
    cells = with_groups(*squares(4), SIDES)
    cells.points[:] *= size
    domain = build_domain(COMM, lambda: cells)
    assert tracked(step, domain) == pytest.approx(tracked(("y > x", 0), domain), rel=1e-6, abs=0)


@pytest.mark.parametrize("element", ["two-grid", "taylor-hood"])
def test_a_mask_on_its_own_grid_keeps_a_density_convex(element):
    grid = dolfinx.mesh.create_unit_square(COMM, 9, 9, CellType.quadrilateral)
    mask = fem.Function(fem.functionspace(grid, ("DG", 0)))
    mask.interpolate(lambda x: np.sin(40 * x[0] + 90 * x[1] ** 2) < 0.8)

    def objective(n):
        term = sdc.Quadratic(lambda u, grad_u, x: mask * ((u[0] - 1) ** 2 + u[1] ** 2))
        return sdc.solve(problem(square(n), objective=term, element=element)).objective

    assert objective(16) == pytest.approx(objective(18), rel=0.03)  # 18 follows the grid.


def test_a_mask_as_a_bound_stays_between_its_values():
    grid = dolfinx.mesh.create_unit_square(COMM, 7, 7)
    mask = fem.Function(fem.functionspace(grid, ("DG", 0)))
    mask.interpolate(lambda x: 1.0 * (np.sin(20 * x[0]) < 0))
    top = sdc.Control(direction="normal", lower=-mask, upper=mask)
    upper = sdc.solve(problem(sides={"top": top, "left": sdc.Wall()})).control_nodes.upper[:, 2]
    assert -1e-14 < upper.min() < 0.5 < upper.max() < 1 + 1e-14


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda space: fem.Function(space, dtype=complex), "must be real"),
        (ufl.TestFunction, "has no values"),
        (ufl.Coefficient, "has no values"),
    ],
)
def test_what_has_no_real_values_is_refused(make, message):
    space = fem.functionspace(dolfinx.mesh.create_unit_square(COMM, 2, 2), ("P", 1, (2,)))
    with pytest.raises(sdc.InputError, match=f"objective.tracking.target: .*{message}"):
        tracked(make(space))
