"""How often the bars of flows in time cover their errors: python bars_in_time.py [NAME...].

Each problem of tests/known_histories.py is refined for all its known quantities, for a few levels.
"""

import logging
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

import stokes_dirichlet_control as sdc

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from known_histories import KNOWN

LEVELS = {2: 3, 3: 2}  # By dimension.
DOUBT = 1e-8  # Of the true values.


def ratios_of(name: str) -> list[float]:
    """Each bar over its error, level by level."""
    case, ratios = KNOWN[name](), []
    truths = {key: truth for key, truth in case.truths.items() if truth is not None}
    goals = {key: replace(case.problem.quantities[key], accuracy=1e-5) for key in truths}
    problem = replace(case.problem, quantities=case.problem.quantities | goals)
    for level in sdc.adapt(problem, max_levels=LEVELS[problem.domain.dim]):
        words = [
            f"{name:16} {level.dofs:7,} dofs {level.solution.steps:5} steps {level.seconds:5.1f} s"
        ]
        for key, truth in truths.items():
            reading = level.solution.quantity[key]
            if (error := abs(reading.value - truth)) > DOUBT * abs(truth):
                ratios.append(reading.error / error)
                words.append(f"{key} {error / abs(truth):.0e} x{ratios[-1]:.2f}")
        print("  ".join(words), flush=True)
    return ratios


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    found = np.concatenate([ratios_of(name) for name in sys.argv[1:] or KNOWN])
    print(f"{len(found)} bars, of which {np.mean(found >= 1):.1%} cover.")
    print(f"Bar over error: {np.median(found):.1f} in the median, and {found.min():.2f} at least.")
