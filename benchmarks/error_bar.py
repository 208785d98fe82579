"""The error bar against known optima, and what it costs: python benchmarks/error_bar.py."""

import logging
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI  # noqa: F401  # isort: skip
import dolfinx.common
import numpy as np

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control import examples
from stokes_dirichlet_control.support.stages import TIMER_PREFIX

ROOT = Path(__file__).parents[1]
ELEMENTS = ("two-grid", "taylor-hood")
PLANS = {
    "by the estimator": {"theta": 0.5, "max_dofs": 100_000},
    "uniform": {"theta": 1, "max_dofs": 50_000},
    "accuracy": {"accuracy": 1e-5, "max_dofs": 150_000},
}


def from_file(path: str) -> Callable[..., sdc.Problem]:
    return lambda element: replace(sdc.read_problem(ROOT / path), element=element)


# With the uncertainty of each optimum. Those of the exact examples are by quadrature; the others
# are extrapolated from Taylor–Hood runs of 200,000 dofs or more.
PROBLEMS = {
    "demo": (from_file("demos/channel.toml"), 0.03587086, 1e-8),
    "cylinder": (examples.cylinder, 19.981188, 1e-6),
    "bluff-body": (examples.bluff_body, 1.738159, 1e-6),
    "chip": (from_file("tests/inputs/chip/case.toml"), 2.20796e-15, 1e-20),
    "curved": (from_file("tests/inputs/polygon/curved.toml"), 15.91518, 2e-5),
    "cavity": (from_file("tests/inputs/cavity/case.toml"), 0.03323438, 3e-8),
    "smooth": (examples.smooth, 151.6329895863, 1e-10),
    "lshape": (examples.lshape, 468.0132212913, 1e-9),
    "corner": (examples.corner, 0.04742995663514, 1e-13),
    "contact": (examples.contact, -0.2307517163569, 1e-13),
    "contact-3d": (examples.contact_3d, -0.003783312173631, 1e-15),
}


def ratios(name: str, element: str, plan: dict[str, float]) -> list[float]:
    """Bar over true error, on the levels after the first whose error is known."""
    make, optimum, doubt = PROBLEMS[name]
    levels = sdc.adapt(make(element=element), **plan)
    pairs = [(own.solution.objective_error, abs(own.objective - optimum)) for own in levels]
    return [bar / error for bar, error in pairs[1:] if error > doubt]


def coverage() -> None:
    for element in ELEMENTS:
        names = [name for name in PROBLEMS if element != "two-grid" or "3d" not in name]
        for title, plan in PLANS.items():
            found = np.concatenate([ratios(name, element, plan) for name in names])
            print(
                f"| {element} | {title} | {len(found)} | {np.mean(found >= 1):.0%} "
                f"| {found.min():.1f} | {np.median(found):.1f} |",
                flush=True,
            )


def seconds(task: Callable[[], object]) -> float:
    times = []
    for _ in range(3):
        started = time.perf_counter()
        task()
        times.append(time.perf_counter() - started)
    return float(np.median(times))


def speed(name: str, element: str, accuracy: float) -> None:
    make, optimum, _ = PROBLEMS[name]
    problem = make(element=element)
    *_, last = sdc.adapt(problem, accuracy=accuracy)
    whole = seconds(lambda: list(sdc.adapt(problem, accuracy=accuracy)))
    cold = seconds(lambda: sdc.solve(last.solution.problem))
    print(
        f"| {name} | {element} | {accuracy:.0e} | {abs(last.objective / optimum - 1):.1e} "
        f"| {last.number + 1} | {last.dofs:,} | {whole:.1f} | {whole / cold:.1f} "
        f"| {share_of_bar(problem):.0%}, {share_of_bar(last.solution.problem):.0%} |",
        flush=True,
    )


def share_of_bar(problem: sdc.Problem) -> float:
    """What the bar adds to a solve."""

    def so_far() -> float:
        return dolfinx.common.timing(TIMER_PREFIX + "error bar")[1].total_seconds()

    before, whole = so_far(), seconds(lambda: sdc.solve(problem))
    bar = (so_far() - before) / 3
    return bar / (whole - bar)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    for name in ("demo", "cylinder", "bluff-body"):
        speed(name, "taylor-hood", 1e-5)
    speed("demo", "two-grid", 2e-3)
    speed("contact-3d", "taylor-hood", 1e-2)
    coverage()
