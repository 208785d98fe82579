"""The bars of quantities against known truths: python benchmarks/quantities.py [PROBLEM ...]."""

import logging
import sys
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI  # noqa: F401  # isort: skip
import numpy as np

import stokes_dirichlet_control as sdc

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from known_quantities import KNOWN, Known, ratios

MOST_DOFS = 30_000


def uniform(known: Known) -> list[sdc.Level]:
    is_plane = known.problem.domain.dim == 2
    return list(sdc.adapt(known.problem, theta=1, max_dofs=MOST_DOFS // (2 if is_plane else 4)))


def for_all_quantities(known: Known) -> list[sdc.Level]:
    """Each asks for more than the dofs allow."""
    goals = {
        name: replace(quantity, accuracy=1e-7) if known.truth.get(name) else quantity
        for name, quantity in known.problem.quantities.items()
    }
    return list(sdc.adapt(replace(known.problem, quantities=goals), max_dofs=MOST_DOFS))


def row(title: str, found: np.ndarray) -> str:
    return (
        f"| {title} | {len(found)} | {np.mean(found >= 1):.1%} | {found.min():.1f} "
        f"| {np.median(found):.1f} |"
    )


def main(names: list[str]) -> None:
    """The figures are the bar over the true error, on all levels after the first."""
    rows = {}
    for element in ("taylor-hood", "two-grid"):
        plane = [name for name in names if KNOWN[name]().problem.domain.dim == 2]
        for plan in (uniform, for_all_quantities):
            found = []
            for name in names if element == "taylor-hood" else plane:
                known = KNOWN[name](element)
                if len(own := ratios(known, plan(known)[1:])):
                    found.append(own)
                    print(row(f"{name} | {element} | {plan.__name__}", own), flush=True)
            rows[f"{element} | {plan.__name__}"] = np.concatenate(found or [[np.nan]])
    rows["all |"] = np.concatenate(list(rows.values()))
    print("", *(row(title, found) for title, found in rows.items()), sep="\n")


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    main(sys.argv[1:] or list(KNOWN))
