"""The benchmark problem's files: the unit square with control on the left and on the top."""

from pathlib import Path

import numpy as np

PROBLEM = """\
[mesh]
file = "{mesh}"

[boundary.wall]
type = "wall"

[boundary.outlet]
type = "outflow"

[boundary.actuator]
type = "control"
lower = [-0.5, -0.5]
upper = [0.6, 0.6]

[objective.tracking]
target = ["sin(pi*x)*cos(pi*y) + y", "-cos(pi*x)*sin(pi*y)"]

[regularization]
rho = {rho}

[solver]
method = "{method}"

[output]
fields = false
plots = false
"""


def write_case(
    folder: Path, n: int, rho: float = 1e-2, method: str = "direct", max_dofs: int = 0
) -> Path:
    """A problem file on n × n × 2 cells. It is adaptive if `max_dofs` is given."""
    mesh = folder / f"square-{n}.msh"
    if not mesh.exists():
        _write_mesh(mesh, n)
    adapt = f"\n[adapt]\nmax_dofs = {max_dofs}\n" if max_dofs else ""
    path = folder / f"square-{n}-{rho}-{method}-{max_dofs}.toml"
    path.write_text(PROBLEM.format(mesh=mesh.name, rho=rho, method=method) + adapt)
    return path


def _write_mesh(path: Path, n: int) -> None:
    """As MSH 2.2 text."""
    ticks, node = np.linspace(0, 1, n + 1), np.arange((n + 1) ** 2).reshape(n + 1, n + 1)
    points = np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2)
    halves = np.array([[0, 1, n + 2], [0, n + 2, n + 1]])
    cells = (node[:-1, :-1].reshape(-1, 1, 1) + halves).reshape(-1, 3)

    sides = ((1, node[0]), (2, node[:, -1]), (3, node[:, 0]), (3, node[-1]))
    blocks = [(1, tag, np.c_[side[:-1], side[1:]]) for tag, side in sides] + [(2, 4, cells)]
    elements = [
        f"{kind} 2 {tag} {tag} {' '.join(map(str, row))}"
        for kind, tag, rows in blocks
        for row in (rows + 1).tolist()
    ]
    sections = {
        "PhysicalNames": ['1 1 "wall"', '1 2 "outlet"', '1 3 "actuator"', '2 4 "fluid"'],
        "Nodes": [f"{i} {x!r} {y!r} 0" for i, (x, y) in enumerate(points.tolist(), 1)],
        "Elements": [f"{i} {element}" for i, element in enumerate(elements, 1)],
    }
    with path.open("w") as file:
        file.write("$MeshFormat\n2.2 0 8\n$EndMeshFormat\n")
        for name, lines in sections.items():
            print(f"${name}", len(lines), *lines, f"$End{name}", sep="\n", file=file)
