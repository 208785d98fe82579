"""Rabault's jets, and their drag on a finer mesh: python jets.py FOLDER.

The runs go into the folder, and a second call takes up those that it finds there.
"""

import shutil
import sys
import time
from dataclasses import replace
from pathlib import Path

import stokes_dirichlet_control as sdc

DEMOS = Path(__file__).parents[1] / "demos"


def solved(folder: Path, name: str) -> sdc.Solution:
    """The solution of a demo, on its first mesh."""
    out, start = folder / name, time.perf_counter()
    if not (out / "summary.json").exists():
        problem = sdc.read_problem(shutil.copy(DEMOS / f"{name}.toml", folder))
        sdc.run(problem, out, max_levels=1, plots=False, resume=out.exists())
        print(f"{name} took {time.perf_counter() - start:.0f} s")
    return sdc.load(out)


def main(folder: Path) -> None:
    """Optimise the jets, and give their history to a mesh and to steps of half the size."""
    folder.mkdir(parents=True, exist_ok=True)
    shutil.copy(DEMOS / "jets.geo", folder)
    street, optimum = solved(folder, "jets-off"), solved(folder, "jets")
    print(f"street {street.quantity['drag'].value:.3f}, jets {optimum.quantity['drag'].value:.3f}")
    problem = sdc.refine(sdc.read_problem(shutil.copy(DEMOS / "jets.toml", folder)))
    problem = replace(problem, time=replace(problem.time, steps=800, frames=1))
    rate = sdc.Waveform(optimum.series["t"], optimum.series["jets"])
    drags = [sdc.simulate(problem, {"jets": own}).quantity["drag"] for own in (rate, 0)]
    for name, drag in zip(("with", "without"), drags):
        print(f"finer, {name} jets: {drag.value:.3f} ± {drag.error:.1e}")
    print(f"The jets lower the drag by {1 - drags[0].value / drags[1].value:.1%}.")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
