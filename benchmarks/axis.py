"""One optimum about an axis and in 3D: python benchmarks/axis.py. It needs Gmsh."""

import logging
import tempfile
import time
from pathlib import Path

from mpi4py import MPI  # noqa: F401  # isort: skip

import stokes_dirichlet_control as sdc

_START = 'SetFactory("OpenCASCADE");\nMesh.MeshSizeMax = 0.7;\nMesh.MeshSizeFromCurvature = 16;\n'
SHAPES = {
    None: "Cylinder(1) = {-4, 0, 0, 8, 0, 0, 2}; Sphere(2) = {0, 0, 0, 1};"
    "BooleanDifference{Volume{1}; Delete;}{Volume{2}; Delete;}",
    "x": "Rectangle(1) = {-4, 0, 0, 8, 2}; Disk(2) = {0, 0, 0, 1};"
    "BooleanDifference{Surface{1}; Delete;}{Surface{2}; Delete;}",
}
ACCURACY = 1e-2


def moving_skin(axis: str | None) -> sdc.Problem:
    """A ball in a tube of twice its radius blows and sucks to lower the dissipation."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "ball.geo").write_text(f"{_START}{SHAPES[axis]}\n")
        domain = sdc.read_mesh(path, axis=axis)
    on_ball = f"x^2 + y^2 + {0 if axis else 'z^2'} < 1.01"
    boundaries = {
        "inlet": sdc.Velocity(inflow=1, where="x < -3.999"),
        "outlet": sdc.Outflow(where="x > 3.999"),
        "ball": sdc.Control(direction="normal", lower=-0.05, upper=0.05, flux=0, where=on_ball),
        "tube": sdc.Wall(where="otherwise"),
    }
    return sdc.Problem(
        domain,
        boundaries=boundaries,
        objective=sdc.Dissipation(),
        regularization=sdc.H1(1),
    )


def main() -> None:
    logging.getLogger("stokes_dirichlet_control").setLevel(logging.ERROR)
    print("| mesh | dofs | objective | bar | seconds |\n| --- | --- | --- | --- | --- |")
    for axis in SHAPES:
        problem = moving_skin(axis)
        list(sdc.adapt(problem, accuracy=1e-9, max_levels=2))  # Compiles the forms.
        start = time.perf_counter()
        *_, last = sdc.adapt(problem, accuracy=ACCURACY)
        figures = f"{last.dofs:,} | {last.objective:.5f} | {last.solution.objective_error:.1e}"
        print(f"| {'axis' if axis else '3D'} | {figures} | {time.perf_counter() - start:.2f} |")


if __name__ == "__main__":
    main()
