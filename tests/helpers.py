import csv
import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.examples.meshing import (
    arc,
    boxes,
    squares,
    the_rest,
    unstructured,
    with_groups,
)
from stokes_dirichlet_control.mesh.triangulation import Triangulation, build_domain
from stokes_dirichlet_control.support.parallel import on_root

COMM = MPI.COMM_WORLD
ROOT = Path(__file__).parents[1]
CASES = ROOT / "tests" / "cases"
INPUTS = ROOT / "tests" / "inputs"
MPIEXEC = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}:{os.environ['PATH']}")
COMMAND = [sys.executable, "-m", "stokes_dirichlet_control"]
TARGET = ("1 + y - 2*x**2", "4*x*y - 1")
SIDES = {
    "left": lambda x, y: x == 0,
    "right": lambda x, y: x == 1,
    "bottom": lambda x, y: y == 0,
    "top": lambda x, y: y == 1,
}
HAS_GMSH = on_root(
    COMM, lambda: subprocess.run([sys.executable, "-c", "import gmsh"]).returncode == 0
)
needs_gmsh = pytest.mark.skipif(not HAS_GMSH, reason="Gmsh needs libGLU and the X libraries")


def rotation(degrees):
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return np.array([[cos, -sin], [sin, cos]])


def square(n=4, degrees=0, comm=COMM):
    """The unit square with its four sides, and the region "east"."""
    mesh = with_groups(*squares(n), SIDES, {"east": lambda x, y: x > 0.5})
    turned = mesh.points @ rotation(degrees).T
    return build_domain(comm, lambda: Triangulation(turned, mesh.cells, mesh.facets, mesh.regions))


def cube(counts=(2, 2, 2), change=lambda points: points, comm=COMM, inside=None):
    """The unit cube with its six sides, and the region "east"."""
    faces = {"front": lambda x, y, z: y == 0, "back": lambda x, y, z: y == 1}
    for name, axis, end in (("left", 0, 0), ("right", 0, 1), ("bottom", 2, 0), ("top", 2, 1)):
        faces[name] = lambda *x, axis=axis, end=end: x[axis] == end
    grid = boxes([np.linspace(0, 1, count + 1) for count in counts], inside)
    mesh = with_groups(*grid, faces | {"rest": the_rest}, {"east": lambda x, y, z: x > 0.5})
    return build_domain(comm, lambda: replace(mesh, points=change(mesh.points)))


def graded(points):
    """A `change` for the cube that makes its cells uneven, and keeps its faces."""
    return points**1.5 + 0.1 * points * (1 - points) * points[:, ::-1]


def duct(domain=None, *, sides=(), **changes):
    """A small problem in space with active bounds. `sides` replaces some of its conditions."""
    boundaries = {
        "left": sdc.Velocity(("16*y*(1 - y)*z*(1 - z)", 0, 0)),
        "right": sdc.Outflow(),
        "bottom": sdc.Control(lower=(-0.3, -0.1, -0.2), upper=(0.5, 0.1, 0.3)),
        "walls": sdc.Wall(where="otherwise"),
    }
    arguments = {
        "boundaries": boundaries | dict(sides),
        "objective": sdc.Tracking(("1 - z", "x*y", 0)),
        "regularization": sdc.Energy(1e-2),
    }
    return sdc.Problem(domain or cube(), **(arguments | changes))


def annulus(size=0.5, scale=1.0):
    """Between the circles of radius 1 and 2, times a scale."""
    circles = [arc((0, 0), radius, (0, 2 * np.pi), size) for radius in (1, 2)]
    mesh = unstructured(circles, lambda x, y: np.hypot(x, y) > 1, size)
    groups = {
        "inner": lambda x, y: np.hypot(x, y) < 1.2,
        "outer": lambda x, y: np.hypot(x, y) > 1.2,
    }
    whole = with_groups(*mesh, groups)
    return build_domain(COMM, lambda: replace(whole, points=scale * whole.points))


def problem(domain=None, *, sides=(), **changes):
    """A small problem with active bounds. `sides` replaces some of its conditions."""
    control = sdc.Control(lower=(-0.5, -0.5), upper=(0.6, 0.6))
    boundaries = {"left": control, "top": control, "bottom": sdc.Wall(), "right": sdc.Outflow()}
    arguments = {
        "boundaries": boundaries | dict(sides),
        "objective": sdc.Tracking(TARGET),
        "regularization": sdc.Energy(1e-2),
    }
    return sdc.Problem(domain or square(), **(arguments | changes))


VARIANTS = {
    "tracking": {},
    "dissipation": {"objective": sdc.Dissipation(), "regularization": sdc.L2(1.0)},
    "vorticity": {"objective": sdc.Vorticity(region="east"), "regularization": sdc.H1(0.1)},
    "flux": {"objective": sdc.Flux("right", 0.9, weight=10) + sdc.Tracking((1, 0))},
    "slip": {"sides": {"bottom": sdc.Slip(), "right": sdc.Pressure("y")}},
    "limit": {"sides": {"top": sdc.Control(direction="normal", upper=0.2, flux=(-0.05, 0))}},
    "pump": {"sides": {"top": sdc.Control(profile="developed", lower=-0.1, upper=0.3)}},
}


def variant(name, **changes):
    """The small problem with inertia and an inlet, in one of the `VARIANTS`."""
    own, inlet = dict(VARIANTS[name]), {"left": sdc.Velocity(("4*y*(1 - y)", 0))}
    return problem(density=20, sides=inlet | own.pop("sides", {}), **(own | changes))


def largest_gap(function, exact):
    """The largest difference at a node between a Function and a function of the coordinates."""
    space = function.function_space
    x = space.tabulate_dof_coordinates().T[: space.mesh.topology.dim]
    expected = np.column_stack(np.broadcast_arrays(*exact(*x), x[0])[:-1])
    gap = np.abs(function.x.array - expected.ravel()).max(initial=0)
    return function.function_space.mesh.comm.allreduce(gap, MPI.MAX)


def gathered(rows):
    return np.concatenate(COMM.allgather(rows))


def rate(dofs, values):
    return -np.polyfit(np.log(dofs), np.log(values), 1)[0]


def command(*arguments, ranks=1, **options):
    launcher = [MPIEXEC, "-n", str(ranks)] if ranks > 1 else []
    line = [*launcher, *COMMAND, *map(str, arguments)]
    return subprocess.run(line, capture_output=True, text=True, timeout=300, **options)


def write_case(folder, extra="", case="channel", **replacements):
    """A copy of a reference case, with more tables and with words replaced."""
    text = (CASES / case / "case.toml").read_text()
    for old, new in replacements.items():
        assert old in text
        text = text.replace(old, new)
    shutil.copy(CASES / case / "mesh.msh", folder)
    (folder / "case.toml").write_text(text + "\n" + extra)
    return folder / "case.toml"


def csv_rows(path):
    with path.open() as file:
        return list(csv.DictReader(file))
