"""How often the bars of optima in time cover their errors: python bars_of_steering.py [NAME...].

Each problem of tests/known_steering.py is solved on its first mesh, and on that mesh halved.
"""

import logging
import sys
from pathlib import Path

import numpy as np

import stokes_dirichlet_control as sdc

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from known_steering import KNOWN


def ratios_of(name: str) -> list[list[float]]:
    """For each level, the objective's bar over its error, and then each quantity's."""
    known, found = KNOWN[name](), []
    for level in sdc.adapt(known.problem, theta=1, max_levels=2):
        solution = level.solution
        pairs = [(solution.objective_error, solution.objective - known.objective)]
        for key, value in known.quantities.items():
            pairs.append((solution.quantity[key].error, solution.quantity[key].value - value))
        found.append([bar / abs(error) for bar, error in pairs])
        ratios = "  ".join(f"x{ratio:.1f}" for ratio in found[-1])
        print(f"{name:14} {level.dofs:6,} dofs {solution.steps:4} steps  {ratios}", flush=True)
    return found


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    levels = [own for name in sys.argv[1:] or KNOWN for own in ratios_of(name)]
    for kind, part in (("objectives", slice(1)), ("quantities", slice(1, None))):
        found = np.concatenate([own[part] for own in levels])
        print(f"{len(found)} bars of {kind}, of which {np.mean(found >= 1):.1%} cover.", end=" ")
        print(f"Bar over error: {np.median(found):.1f} in the median, {found.min():.1f} at least.")
