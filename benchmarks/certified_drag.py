"""The time to a drag with its error bar: python benchmarks/certified_drag.py. It needs Gmsh.

Uniform refinement with plain DOLFINx solves goes on until its true error is within the accuracy
that we certify, or until it has taken `PATIENCE` times as long as we did. Only its last mesh is
counted. All times are for whole processes with their forms compiled, and include the meshing.
"""

import itertools
import json
import math
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

from run import ENVIRONMENT, HERE

PATIENCE = 8


@dataclass(frozen=True)
class Job:
    name: str
    geometry: str
    problem: str
    accuracy: float
    truth: float


CYLINDER = Job(
    "Schäfer and Turek's cylinder",
    (HERE.parent / "demos" / "schaefer-turek.geo").read_text(),
    """
flow = {viscosity = 1e-3, density = 1, stability = false}
boundary.inlet = {where = "x < 1e-6", type = "velocity", value = ["1.2*y*(0.41 - y)/0.41^2", 0]}
boundary.outlet = {where = "x > 2.199", type = "outflow"}
boundary.body = {where = "(x - 0.2)^2 + (y - 0.2)^2 < 0.06^2", type = "wall"}
boundary.walls = {where = "otherwise", type = "wall"}
quantity.force = {type = "force", boundary = "body", direction = [1, 0]}
quantity.drag.formula = "500*force"
""",
    1e-5,
    5.57953523384,  # Nabh's value.
)
_RATIO = 1 / 3  # Of the radii, in the classical solution for two concentric spheres.
BALL = Job(
    "a ball in a moving sphere",
    """SetFactory("OpenCASCADE");
Sphere(1) = {0, 0, 0, 3};
Sphere(2) = {0, 0, 0, 1};
BooleanDifference{Volume{1}; Delete;}{Volume{2}; Delete;}
Mesh.MeshSizeFromCurvature = 12;
""",
    """
boundary.body = {where = "x^2 + y^2 + z^2 < 4", type = "wall"}
boundary.outer = {where = "otherwise", type = "velocity", value = [1, 0, 0]}
quantity.drag.type = "force"
quantity.drag.boundary = "body"
quantity.drag.direction = [1, 0, 0]
""",
    1e-3,
    24 * math.pi * (1 - _RATIO**5) / (1 - _RATIO) ** 4 / (4 + 7 * _RATIO + 4 * _RATIO**2),
)


def timed(*command: object, limit: float | None = None) -> tuple[float, str]:
    started = time.perf_counter()
    options = {"env": ENVIRONMENT, "stdout": subprocess.PIPE, "text": True, "timeout": limit}
    done = subprocess.run([sys.executable, *map(str, command)], check=True, **options)
    return time.perf_counter() - started, done.stdout


def certified(job: Job, folder: Path, accuracy: float) -> tuple[float, dict]:
    (case := folder / "case.toml").write_text(
        f'mesh.file = "mesh.geo"\n{job.problem}quantity.drag.accuracy = {accuracy}\n'
        "adapt.max_dofs = 3e6\noutput = {fields = false, plots = false}\n"
    )
    command = "-m", "stokes_dirichlet_control", "solve", case, "--out", folder, "--overwrite"
    seconds, _ = timed(*command)
    return seconds, json.loads((folder / "summary.json").read_text())["levels"][-1]


def compare(job: Job, folder: Path) -> None:
    (mesh := folder / "mesh.geo").write_text(job.geometry)
    certified(job, folder, 30 * job.accuracy)  # These two compile the forms.
    timed(HERE / "drag_yardstick.py", mesh, 0)
    ours, level = certified(job, folder, job.accuracy)
    drag = level["quantity"]["drag"]
    print(
        f"{job.name}\n  certified: {level['dofs']:,} dofs, {ours:.1f} s, true error "
        f"{abs(drag['value'] / job.truth - 1):.1e}, bar {drag['error'] / job.truth:.1e}",
        flush=True,
    )
    for halvings in itertools.count():
        try:
            seconds, said = timed(HERE / "drag_yardstick.py", mesh, halvings, limit=PATIENCE * ours)
        except subprocess.TimeoutExpired:
            print(f"  halved {halvings} times: given up after {PATIENCE} times our time")
            return
        dofs, value = map(float, said.split())
        error = abs(value / job.truth - 1)
        print(
            f"  halved {halvings} times: {dofs:,.0f} dofs, {seconds:.1f} s, true error "
            f"{error:.1e}, {seconds / ours:.1f} times our time",
            flush=True,
        )
        if error <= job.accuracy:
            return


if __name__ == "__main__":
    for job in (CYLINDER, BALL):
        with tempfile.TemporaryDirectory() as folder:
            compare(job, Path(folder))
