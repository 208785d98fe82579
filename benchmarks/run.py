"""Time the solver against one plain Stokes solve: python benchmarks/run.py [SUITE ...].

Every figure is for a whole process with one thread a rank and its forms already compiled.
Run nothing else meanwhile, and compare only figures from one run.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

from mpi4py import MPI  # noqa: F401  # isort: skip
from problems import duct, measured, square, step, with_quantities

HERE = Path(__file__).parent
ENVIRONMENT = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
MPIEXEC = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}:{os.environ['PATH']}")

CYLINDER = """\
mesh = {{ file = "{mesh}", refine = {refine} }}
boundary.1 = {{ type = "velocity", value = ["y*(10 - y)/25", 0] }}
boundary.2.type = "outflow"
boundary.3.type = "wall"
boundary.4 = {{ type = "control", curve = "none" }}
boundary.5.type = "wall"
objective.dissipation = {{}}
regularization = {{ rho = 10, norm = "l2" }}
output = {{ fields = false, plots = false }}
"""


class Bench:
    """Runs processes in a scratch folder, and prints a row for each."""

    def __init__(self, folder: Path, options: argparse.Namespace) -> None:
        self.folder, self.options, self._report = folder, options, folder / "report.json"

    def case(self, n: int, **options: Any) -> Path:
        return square(self.folder, n, **options)

    def process(self, case: Path, task: str = "solve", ranks: int = 1) -> dict[str, Any]:
        launcher = [MPIEXEC, "-n", ranks] if ranks > 1 else []
        seconds = _seconds(*launcher, sys.executable, HERE / "worker.py", task, case, self._report)
        return json.loads(self._report.read_text()) | {"seconds": seconds}

    def yardstick(self, element: str = "two-grid") -> float:
        """On the mesh of the last serial solve. "newton" is Taylor–Hood with inertia."""
        mesh = self._report.with_suffix(".npz")
        if element == "newton":
            return _seconds(sys.executable, HERE / "newton_yardstick.py", mesh)
        return _seconds(sys.executable, HERE / "yardstick.py", mesh, element)

    def yardstick_memory(self) -> float:
        """The peak of a Newton solve, in GB."""
        command = sys.executable, HERE / "newton_yardstick.py", self._report.with_suffix(".npz")
        return os.wait4(subprocess.Popen(command, env=ENVIRONMENT).pid, 0)[2].ru_maxrss * 1024 / 1e9

    def row(
        self, title: str, case: Path, element: str = "two-grid", repeat: bool = True, **how: Any
    ) -> None:
        """Solver and yardstick take turns, so that both meet the same noise."""
        pairs = [
            (self.process(case, **how), self.yardstick(element))
            for _ in range(self.options.repeats if repeat else 1)
        ]
        ratios = [figures["seconds"] / yardstick for figures, yardstick in pairs]
        figures = sorted(pairs, key=lambda pair: pair[0]["seconds"])[len(pairs) // 2][0]
        print(
            f"{title}: {figures['dofs']:,} dofs, {figures['seconds']:.1f} s, "
            f"{median(ratios):.2f} yardsticks ({min(ratios):.2f} to {max(ratios):.2f}) "
            f"of {median(yardstick for _, yardstick in pairs):.1f} s, {figures['GB']:.2f} GB, "
            f"{figures['iterations']} steps, residual {figures['optimality']:.0e}\n"
            f"    {_stages(figures)}",
            flush=True,
        )


def _stages(figures: dict[str, Any]) -> str:
    return ", ".join(f"{name} {time:.2f}" for name, time in figures["stages"].items())


def _seconds(*command: object) -> float:
    started = time.perf_counter()
    subprocess.run(list(map(str, command)), env=ENVIRONMENT, check=True)
    return time.perf_counter() - started


def default(bench: Bench) -> None:
    bench.row("n = 128", bench.case(128))
    bench.row("n = 128, rho = 1e-6", bench.case(128, rho=1e-6))


def rivals(bench: Bench) -> None:
    bench.row("n = 128, reference path", bench.case(128, method="reference"), repeat=False)
    bench.row("n = 128, L-BFGS-B", bench.case(128), repeat=False, task="lbfgs")


def adaptive(bench: Bench) -> None:
    bench.row("adaptive from n = 8", bench.case(8, max_dofs=1_000_000))


def large(bench: Bench) -> None:
    bench.row("n = 400", bench.case(400), repeat=False)
    bench.row("n = 400, two ranks", bench.case(400), repeat=False, ranks=2)


def iterative(bench: Bench) -> None:
    for n in (32, 64, 128, 256):
        figures, direct = (bench.process(bench.case(n, method=m)) for m in ("iterative", "direct"))
        ratio = figures["seconds"] / direct["seconds"]
        print(f"n = {n}, iterative: {_effort(figures)}, {ratio:.2f} times direct", flush=True)


def huge(bench: Bench) -> None:
    print(f"n = 600, iterative: {_effort(bench.process(bench.case(600, method='iterative')))}")


def _effort(figures: dict[str, Any]) -> str:
    return (
        f"{figures['dofs']:,} dofs, {figures['seconds']:.1f} s, {figures['GB']:.2f} GB, "
        f"{figures['iterations']} steps, at most {figures['linear_iterations']} inner iterations"
    )


def cube(bench: Bench) -> None:
    bench.process(duct(bench.folder, (2, 2, 2)))
    bench.yardstick("taylor-hood")
    bench.row("cube, n = 16", duct(bench.folder, (16, 16, 16)), "taylor-hood")


def two_ranks(bench: Bench) -> None:
    """Two runs at once, which share nothing, show the most that this machine's cores can gain."""
    case = duct(bench.folder, (24, 24, 24))
    bench.process(duct(bench.folder, (2, 2, 2)))
    gains, ceilings = [], []
    for _ in range(bench.options.repeats):
        one, two = (bench.process(case, ranks=ranks) for ranks in (1, 2))
        with ThreadPoolExecutor() as pool:
            solve = partial(_seconds, sys.executable, HERE / "worker.py", "solve", case)
            both = max(pool.map(solve, [bench.folder / f"{name}.json" for name in "ab"]))
        gains.append(one["seconds"] / two["seconds"])
        ceilings.append(2 * one["seconds"] / both)
    for title, ratios in (("two ranks", gains), ("two separate runs", ceilings)):
        spread = f"{min(ratios):.2f} to {max(ratios):.2f}"
        print(f"cube, n = 24: {title} are {median(ratios):.2f} times as fast ({spread})")
    for figures in (one, two):
        print(f"    {_effort(figures)}\n    {_stages(figures)}", flush=True)


def stretched(bench: Bench) -> None:
    for title, counts, height in (("flat", (20, 20, 6), 0.03), ("long", (3, 30, 30), 1)):
        for ranks in (1, 2):
            figures = bench.process(duct(bench.folder, counts, height), ranks=ranks)
            print(f"{title} cells of 10 to 1 on {ranks} ranks: {_effort(figures)}", flush=True)


def large_cube(bench: Bench) -> None:
    for counts, height in (((16, 16, 16), 1), ((43, 43, 43), 1), ((92, 92, 2), 0.03)):
        figures = bench.process(duct(bench.folder, counts, height))
        print(
            f"{counts} boxes: {figures['flow unknowns']:,} flow unknowns, "
            f"{figures['seconds']:.1f} s, "
            f"{figures['GB']:.2f} GB, {figures['iterations']} steps, at most "
            f"{figures['linear_iterations']} inner iterations\n    {_stages(figures)}",
            flush=True,
        )


def inertia(bench: Bench) -> None:
    bench.process(step(bench.folder, 8))
    bench.yardstick("newton")
    bench.row("step with inertia, n = 64", step(bench.folder, 64), "newton")


def stability(bench: Bench) -> None:
    """The check of the inertia problem's flows, with and without control."""
    for n in (8, *[64] * bench.options.repeats):
        figures = bench.process(step(bench.folder, n, stability=True))
        seconds, memory = bench.yardstick("newton"), bench.yardstick_memory()
        if n == 64:
            print(
                f"the check: {figures['stages']['check stability'] / seconds:.2f} yardsticks of "
                f"{seconds:.1f} s; the run: {figures['GB'] / memory:.2f} times {memory:.2f} GB"
            )


def measurements(bench: Bench) -> None:
    """What the points add, with reading and the table of residuals."""
    counts = 1000, 100_000, 1_000_000
    cases = [measured(bench.folder, count) for count in counts]
    rounds = [[bench.process(case)["seconds"] for case in cases] for _ in range(4)]
    few, *many = map(median, zip(*rounds[1:]))
    bench.process(bench.case(236))  # Taylor–Hood has 500,000 unknowns on this mesh.
    yardstick = median(bench.yardstick("taylor-hood") for _ in range(3))
    stages = bench.process(cases[1])["stages"]
    print(f"noise takes {stages['noise']:.2f} s of {many[0]:.2f} s with {counts[1]:,} points")
    for count, own in zip(counts[1:], many):
        print(
            f"{count:,} points add {own - few:.2f} s, or {(own - few) / yardstick:.2f} yardsticks"
        )


def quantities(bench: Bench) -> None:
    """What five of them add to the square, with their bars."""
    cases = [plain := bench.case(128), with_quantities(plain)]
    rounds = [
        [bench.process(case)["seconds"] for case in cases] for _ in range(1 + bench.options.repeats)
    ]
    shares = [more / less - 1 for less, more in rounds[1:]]
    print(f"five quantities add {median(shares):.0%} ({min(shares):.0%} to {max(shares):.0%})")


def cylinder(bench: Bench) -> None:
    if not bench.options.cylinder_mesh:
        print("cylinder: left out, as it needs --cylinder-mesh")
        return
    case = bench.folder / "cylinder.toml"
    case.write_text(CYLINDER.format(mesh=bench.options.cylinder_mesh.resolve(), refine=3))
    bench.process(case)
    bench.yardstick("taylor-hood")
    bench.row("cylinder, refined three times", case, "taylor-hood")


SUITES = {
    suite.__name__: suite
    for suite in (
        default,
        rivals,
        adaptive,
        large,
        iterative,
        huge,
        cube,
        two_ranks,
        stretched,
        large_cube,
        inertia,
        stability,
        measurements,
        quantities,
        cylinder,
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suites", nargs="*", choices=SUITES, help="default: all, in 45 minutes")
    parser.add_argument("--repeats", type=int, default=3, help="of the shorter runs")
    parser.add_argument("--cylinder-mesh", type=Path, help="Firedrake's stokes-control.msh")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), options)
        # Compile every form, and leave the mesh n = 128 for the yardstick of the rivals.
        for case in (bench.case(4, method="reference", max_dofs=500), bench.case(128)):
            bench.process(case)
        bench.yardstick()
        for name, suite in SUITES.items():
            if name in options.suites or not options.suites:
                suite(bench)


if __name__ == "__main__":
    main()
