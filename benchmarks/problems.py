"""The files of the benchmark problems: a square with control on two sides, and a duct's floor."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from stokes_dirichlet_control.examples.meshing import Test, boxes, the_rest, with_groups

SQUARE = """\
discretization.element = "two-grid"
boundary.wall.type = "wall"
boundary.outlet.type = "outflow"
boundary.actuator = {type = "control", lower = [-0.5, -0.5], upper = [0.6, 0.6]}
objective.tracking.target = ["sin(pi*x)*cos(pi*y) + y", "-cos(pi*x)*sin(pi*y)"]
"""
QUANTITIES = """\
quantity.drag = {type = "force", boundary = "wall", direction = [1, 0]}
quantity.rate = {type = "flux", boundary = "outlet"}
quantity.power = {type = "power"}
quantity.shear = {type = "shear", boundary = "wall"}
quantity.tap = {type = "pressure", point = [0.3, 0.6]}
"""
DUCT = """\
boundary.inlet = {type = "velocity", value = ["16*y*(1 - y)*z*(1 - z)", 0, 0]}
boundary.outlet.type = "outflow"
boundary.floor = {type = "control", lower = [-0.3, -0.1, -0.2], upper = [0.5, 0.1, 0.3]}
boundary.walls.type = "wall"
objective.tracking.target = ["1 - z", "0.3*(x - 0.5)", 0]
"""
STEP = """\
mesh.scale = 4
flow = {viscosity = 0.01, density = 1}
boundary.inlet = {type = "velocity", value = ["16*(y - 0.5)*(1 - y)", 0]}
boundary.outlet.type = "outflow"
boundary.floor = {type = "control", lower = [-0.3, -0.15], upper = [0.3, 0.05]}
boundary.walls.type = "wall"
objective.tracking.target = ["2*y*(1 - y)", 0]
"""


def square(
    folder: Path, n: int, rho: float = 1e-2, method: str = "direct", max_dofs: int = 0
) -> Path:
    """A problem file on n × n × 2 cells. It is adaptive if `max_dofs` is given."""
    groups = {"wall": lambda x, y: y == 0, "outlet": lambda x, y: x == 1, "actuator": the_rest}
    adapt = f"adapt.max_dofs = {max_dofs}\n" if max_dofs else ""
    return _write_case(folder, (n, n), groups, SQUARE + adapt, rho, method)


def with_quantities(case: Path) -> Path:
    """A copy of the square's file that has five quantities."""
    copy = case.with_stem(f"{case.stem}-quantities")
    copy.write_text(QUANTITIES + case.read_text())
    return copy


def measured(folder: Path, count: int) -> Path:
    """The square at n = 64, fitted to a CSV file of so many vectors."""
    case, random = square(folder, 64), np.random.default_rng(0)
    x, y = random.random((2, count))
    values = np.c_[y * (1 - y), 0.1 * np.sin(3 * x)] + 0.01 * random.normal(size=(count, 2))
    table = case.with_suffix(".csv")
    np.savetxt(table, np.c_[x, y, values], "%.6g", ",", header="x,y,u,v", comments="")
    tracking = SQUARE.splitlines()[-1]
    case.write_text(
        case.read_text().replace(tracking, f'objective.measurements.file = "{table.name}"')
    )
    return case


def step(folder: Path, n: int, stability: bool = False) -> Path:
    """A problem file with inertia, on [0, 4] × [0, 1] in 4n × n × 2 cells."""
    groups = {
        "inlet": lambda x, y: (x == 0) & (y > 0.5),
        "outlet": lambda x, y: x == 1,
        "floor": lambda x, y: (y == 0) & (x < 0.25),
        "walls": the_rest,
    }
    text = STEP.replace("density = 1", f"density = 1, stability = {str(stability).lower()}")
    return _write_case(folder, (4 * n, n), groups, text, 1e-3, "auto", 0.25)


def duct(folder: Path, counts: Sequence[int], height: float = 1.0) -> Path:
    """A problem file on so many boxes of six cells. With a height of 1, it is the unit cube."""
    groups = {
        "inlet": lambda x, y, z: x == 0,
        "outlet": lambda x, y, z: x == 1,
        "floor": lambda x, y, z: z == 0,
        "walls": the_rest,
    }
    text = DUCT.replace("*z*(1 - z)", f"*z/{height}*(1 - z/{height})")
    return _write_case(folder, counts, groups, text, 1e-3, "auto", height)


def _write_case(
    folder: Path,
    counts: Sequence[int],
    groups: Mapping[str, Test],
    text: str,
    rho: float,
    method: str,
    height: float = 1.0,
) -> Path:
    mesh = folder / f"{'x'.join(map(str, counts))}.msh"
    if not mesh.exists():
        _write_mesh(mesh, counts, groups, height)
    path = folder / f"{len(list(folder.iterdir()))}.toml"
    settings = (
        f'mesh.file = "{mesh.name}"\nregularization.rho = {rho}\nsolver.method = "{method}"\n'
    )
    path.write_text(f"{settings}{text}output = {{fields = false, plots = false}}\n")
    return path


def _write_mesh(
    path: Path, counts: Sequence[int], groups: Mapping[str, Test], height: float
) -> None:
    """As MSH 2.2 text."""
    mesh, dim = with_groups(*boxes([np.linspace(0, 1, n + 1) for n in counts]), groups), len(counts)
    points = np.pad(mesh.points * [*[1] * (dim - 1), height], ((0, 0), (0, 3 - dim)))
    facet, cell = {2: (1, 2), 3: (2, 4)}[dim]
    blocks = [(facet, g.number, rows) for g, rows in mesh.facets.items()] + [(cell, 9, mesh.cells)]
    elements = [
        f"{kind} 2 {tag} {tag} {' '.join(map(str, row))}"
        for kind, tag, rows in blocks
        for row in (rows + 1).tolist()
    ]
    sections = {
        "PhysicalNames": [f'{dim - 1} {group.number} "{group.name}"' for group in mesh.facets],
        "Nodes": [f"{i} {x!r} {y!r} {z!r}" for i, (x, y, z) in enumerate(points.tolist(), 1)],
        "Elements": [f"{i} {element}" for i, element in enumerate(elements, 1)],
    }
    with path.open("w") as file:
        file.write("$MeshFormat\n2.2 0 8\n$EndMeshFormat\n")
        for name, lines in sections.items():
            print(f"${name}", len(lines), *lines, f"$End{name}", sep="\n", file=file)
