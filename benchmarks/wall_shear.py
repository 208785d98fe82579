"""The error of the wall shear stress at the vertices: python benchmarks/wall_shear.py.

It makes the table in docs/results.md, and needs Gmsh.
"""

import tempfile
from collections.abc import Callable
from pathlib import Path

from mpi4py import MPI  # noqa: F401  # isort: skip

import numpy as np

import stokes_dirichlet_control as sdc

ENDS = {"in": sdc.Pressure(1, where="x < 1e-6"), "out": sdc.Outflow(where="x > 1 - 1e-6")}
RINGS = {
    "inner": sdc.Velocity(("-y", "x"), where="x^2 + y^2 < 2"),
    "outer": sdc.Wall(where="otherwise"),
}


def on_a_square_duct(rows: np.ndarray) -> np.ndarray:
    """The series for the unit square, along whichever wall the point is on."""
    across = np.where(np.abs(rows["y"] - 0.5) > 0.499, rows["z"], rows["y"])
    k = np.pi * np.arange(1, 400, 2)[:, None]
    return (4 / k**2 * np.tanh(k / 2) * np.sin(k * across)).sum(axis=0)


# The shape, the size of its cells, its boundaries, and the size of the exact stress.
FLOWS: dict[str, tuple[str, float, dict, Callable[[np.ndarray], np.ndarray | float]]] = {
    "Poiseuille flow between plates": (
        "Rectangle(1) = {0, 0, 0, 1, 1};",
        0.07,
        ENDS | {"walls": sdc.Wall(where="otherwise")},
        lambda rows: 0.5,
    ),
    "Couette flow between circles": (
        "Disk(1) = {0, 0, 0, 2}; Disk(2) = {0, 0, 0, 1};"
        "BooleanDifference{Surface{1}; Delete;}{Surface{2}; Delete;}",
        0.14,
        RINGS,
        lambda rows: 8 / 3 / (rows["x"] ** 2 + rows["y"] ** 2),
    ),
    "a square duct": (
        "Box(1) = {0, 0, 0, 1, 1, 1};",
        0.1,
        ENDS | {"walls": sdc.Wall(where="otherwise")},
        on_a_square_duct,
    ),
    "a round pipe": (
        "Cylinder(1) = {0, 0, 0, 1, 0, 0, 0.5};",
        0.1,
        ENDS | {"walls": sdc.Wall(where="otherwise")},
        lambda rows: 0.25,
    ),
}


def report(name: str, folder: Path) -> None:
    shape, size, sides, exact = FLOWS[name]
    (path := folder / "shape.geo").write_text(
        f'SetFactory("OpenCASCADE");\n{shape}\nMesh.MeshSizeMax = {size};\n'
    )
    domain = sdc.read_mesh(path)
    for element in ("taylor-hood", "two-grid")[: 4 - domain.dim]:
        problem = sdc.Problem(domain, boundaries=sides, element=element)
        flow = sdc.run(problem, folder, max_levels=1, plots=False, overwrite=True)
        rows = np.genfromtxt(folder / "wall-shear.csv", delimiter=",", names=True)
        sizes = np.linalg.norm([rows[f"shear_{axis}"] for axis in "xyz"[: domain.dim]], axis=0)
        errors = np.abs(sizes - exact(rows)) / np.max(exact(rows))
        largest, mean = 100 * errors.max(), 100 * np.sqrt(np.mean(errors**2))
        print(f"| {name} | {element} | {flow.dofs:,} | {largest:.2g}% | {mean:.2g}% |")


if __name__ == "__main__":
    for name in FLOWS:
        with tempfile.TemporaryDirectory() as folder:
            report(name, Path(folder))
