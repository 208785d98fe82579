"""The rightmost eigenvalue of random flows, against a dense solver on forms written out here."""

import os

import numpy as np
import pytest
import scipy.linalg
import ufl
from dolfinx import fem
from dolfinx.fem import petsc
from helpers import COMM

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.examples.meshing import boxes, the_rest, with_groups
from stokes_dirichlet_control.mesh.triangulation import build_domain

KINDS = ("obstacle", "cavity", "step", "stirred", "obstacle")


def random_flow(seed):
    """In random units, on a graded mesh. Every fifth is in space."""
    random = np.random.default_rng(seed)
    dim, kind = 2 + (seed % 5 == 4), KINDS[(seed + seed // 5) % 5]
    length, speed, density = 10.0 ** random.uniform(-4, 3, 3)
    is_open = kind in ("obstacle", "step")
    sides = np.array([4 if is_open else random.uniform(0.7, 2), 1, 1])[:dim]
    counts = ([20, 8] if is_open else [12, 12]) if dim == 2 else [8, 4, 2] if is_open else [4] * 3
    power = random.uniform(1, 1.3)
    ticks = [length * s * np.linspace(0, 1, n + 1) ** power for s, n in zip(sides, counts)]

    def in_fluid(x, y, *_):
        x, y = x / length, y / length
        if kind == "obstacle":
            return (abs(x - 0.9) > 0.2) | (abs(y - 0.48) > 0.13)
        return (x > 0.7) | (y > 0.45) | (kind != "step")

    groups = {
        "left": lambda x, *_: x == 0,
        "right": lambda x, *_: np.isclose(x, ticks[0][-1], atol=0),
        "top": lambda x, y, *_: np.isclose(y, length, atol=0),
        "walls": the_rest,
    }
    domain = build_domain(COMM, lambda: with_groups(*boxes(ticks, in_fluid), groups))
    x, y, rest = f"(x/{length})", f"(y/{length})", [0] * (dim - 1)
    boundaries, force = dict.fromkeys(groups, sdc.Wall()), [0] * dim
    viscosity = density * speed * length / 10 ** random.uniform(1.8, 2.8 if dim == 2 else 2.3)
    if is_open:
        boundaries["left"] = sdc.Velocity((f"{4 * speed}*{y}*(1 - {y})", *rest))
        boundaries["right"] = sdc.Outflow()
    elif kind == "cavity":
        boundaries["top"] = sdc.Velocity((f"{speed}*sin(pi*{x}/{sides[0]})", *rest))
    else:
        push = 300 * viscosity * speed / length**2
        force[:2] = f"{push}*sin(4*pi*{y})", f"{push / 10}*sin(3*{x})"
    slips = kind != "cavity" and random.random() < 0.4
    boundaries |= {"top": sdc.Slip()} if slips else {}
    element = "two-grid" if dim == 2 and random.random() < 0.4 else "taylor-hood"
    fluid = {"viscosity": viscosity, "density": density, "force": tuple(force)}
    return sdc.Problem(domain, boundaries=boundaries, element=element, **fluid)


def dense(form):
    matrix = petsc.assemble_matrix(fem.form(form))
    matrix.assemble()
    return matrix[:, :]


def dense_eigenvalues(problem, flow):
    u, dx = flow.velocity, flow.dx()
    space, dim = u.function_space, problem.domain.dim
    w, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    viscosity, density = (fem.Constant(space.mesh, k) for k in (problem.viscosity, problem.density))
    inertia = density * ufl.dot(ufl.grad(u) * w + ufl.grad(w) * u, v)
    integrands = (
        viscosity * ufl.inner(ufl.grad(w), ufl.grad(v)) + inertia,
        density * ufl.dot(w, v),
        ufl.TestFunction(flow.pressure.function_space) * ufl.div(w),
    )
    jacobian, mass, divergence = (dense(integrand * dx) for integrand in integrands)
    held = np.zeros((len(u.x.array) // dim, dim), dtype=bool)
    for name, condition in problem.boundaries.items():
        sizes = dense(ufl.dot(w, v) * flow.ds(name)).diagonal()[::dim]
        axes = {sdc.Outflow: [], sdc.Slip: [1]}.get(type(condition), range(dim))
        held[np.ix_(sizes > 1e-10 * sizes.max(), axes)] = True
    free = np.flatnonzero(~held.ravel())
    basis = scipy.linalg.null_space(divergence[:, free], 1e-10)
    jacobian, mass = (basis.T @ matrix[np.ix_(free, free)] @ basis for matrix in (jacobian, mass))
    return np.linalg.eigvals(-np.linalg.solve(mass, jacobian))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(int(os.environ.get("RANDOM_PROBLEMS", 30))))
def test_the_rightmost_eigenvalue_is_that_of_a_dense_solver(seed):
    problem = random_flow(seed)
    try:
        flow = sdc.solve(problem)
    except sdc.SolveError:
        assert seed >= 30
        pytest.skip("the long form has a few flows that are too fast for their meshes")
    (mode,) = sdc.modes(flow)
    values = dense_eigenvalues(problem, flow)
    best = values[values.real.argmax()]
    print(f"{seed}: {best / abs(best):.3f}, {np.sum(abs(values) < abs(best))} nearer to zero")
    found = complex(mode.growth, 2 * np.pi * mode.frequency)
    assert abs(found - complex(best.real, abs(best.imag))) < 1e-5 * abs(best)
