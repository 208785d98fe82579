"""Noise and outliers over many draws: python benchmarks/noise.py [near] [far] [wild]."""

import logging
import sys
from pathlib import Path

from mpi4py import MPI  # noqa: F401  # isort: skip
import numpy as np

import stokes_dirichlet_control as sdc

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import piv

DRAWS = 40


def fits(count: int, **options: float | str) -> list[sdc.Solution]:
    """All on one mesh, as each mesh that is kept holds communicators."""
    case = piv.step(objective=piv.vectors(0)[0], regularization=sdc.H1("auto"))
    return [piv.fit(piv.vectors(seed, **options)[0], domain=case.domain) for seed in range(count)]


def median_error(found: list[sdc.Solution]) -> str:
    return f"The inflow's median error is {np.median([*map(piv.inflow_error, found)]):.1%}."


def coverage(first: float) -> None:
    found = fits(DRAWS, first=first)
    for name, true in piv.truth().quantity.items():
        errors = np.array([fit.quantity[name].value - true.value for fit in found])
        noises = np.array([fit.quantity[name].noise for fit in found])
        rms = np.sqrt(np.mean(errors**2))
        ratios, covered = noises / rms, (abs(errors) <= 2 * noises).sum()
        print(
            f"from x = {first}: {name} is within twice its noise in {covered} of {DRAWS}. "
            f"The noise is {np.median(noises / abs(true.value)):.1%} of it, and "
            f"{np.median(ratios):.2f} times the rms error; at most {ratios.max():.2f}."
        )
    bands = [
        np.linalg.norm(fit.control_nodes.noise[:, :2]) / np.linalg.norm(fit.control_nodes.control)
        for fit in found
    ]
    print(median_error(found), f"Its noise is {np.median(bands):.0%}.")


def wild() -> None:
    for share in (0, 0.03):
        found = fits(DRAWS // 2, wild=share)
        print(
            f"{share:.0%} wild: {np.mean([fit.measurements.dropped.mean() for fit in found]):.2%} "
            f"dropped. {median_error(found)}"
        )


if __name__ == "__main__":
    logging.getLogger("stokes_dirichlet_control").setLevel(logging.ERROR)
    suites = {"near": lambda: coverage(-piv.HEIGHT), "far": lambda: coverage(0), "wild": wild}
    for name in sys.argv[1:] or suites:
        suites[name]()
