"""What an optimum in time costs, as the mesh and the steps are halved: python steering.py.

The unit is the processor time of one forward run that has its factorisations already.
"""

import logging
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
from scipy.optimize import Bounds, minimize

import stokes_dirichlet_control as sdc

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from steered import BELT, END, PERIOD, WINDKESSEL, channel

from stokes_dirichlet_control.control.discrete.problem import discretize
from stokes_dirichlet_control.control.time.cost import MeanCost, Trial
from stokes_dirichlet_control.control.time.search import Search
from stokes_dirichlet_control.drivers.steering import new_search
from stokes_dirichlet_control.flow.time.journal import Journal

MOST = 150  # The gradients that L-BFGS-B is given.
CLOSE = 1e-6  # An optimiser is close once it lacks only this share of the whole gain.
VECTOR = sdc.Control(lower=(-0.3, -0.3), upper=(0.5, 0.2))
CASES = {
    "vector": (VECTOR, END, {}),
    "belt": (sdc.Control(profile=BELT, upper=1), END, {}),
    "pump, period": (
        sdc.Control(profile="developed", lower=-0.1, upper=0.15),
        PERIOD,
        {"sides": {"right": WINDKESSEL}},
    ),
    "convection": (VECTOR, END, {"convection": True}),
}


class ArrivedError(Exception):
    """L-BFGS-B has come near enough, or has used up its gradients."""


def seconds(task: Callable[..., object], *arguments: object) -> float:
    """The processor time of a call."""
    start = time.process_time()
    task(*arguments)
    return time.process_time() - start


def unit_and_gradient(cost: MeanCost) -> tuple[float, float]:
    """The seconds of a forward run, and of one with its gradient, for unrelated controls."""
    random, areas = np.random.default_rng(0), np.ones(len(cost.discrete.unknowns))
    phases = 2 * np.pi * cost.space.times
    tones = (
        np.sin(phases) * random.normal() + np.sin(2 * phases) * random.normal() for _ in range(7)
    )
    controls = [cost.space.fit(0.1 * np.outer(own, areas)) for own in tones]
    cost.evaluate(controls.pop())
    tasks = [cost.numbers, cost.evaluate] * 3
    return tuple(np.median(np.reshape([*map(seconds, tasks, controls)], (-1, 2)), axis=0))


def until_close(values: list[float], best: float) -> int | None:
    """How many of the values it took to come `CLOSE` to the best, if any did."""
    is_close = np.array(values) - best <= CLOSE * (values[0] - best)
    return int(is_close.argmax()) + 1 if is_close.any() else None


def own_values(search: Search) -> tuple[list[float], float]:
    """The objective at each gradient of the search, and the seconds of it all."""
    values, evaluate = [], MeanCost.evaluate

    def recorded(cost: MeanCost, x: np.ndarray) -> Trial:
        values.append((point := evaluate(cost, x)).value)
        return point

    with patch.object(MeanCost, "evaluate", recorded):
        return values, seconds(search.run, np.zeros(search.cost.space.size), {})


def rivals_values(search: Search) -> list[float]:
    """The objective at each gradient of L-BFGS-B."""
    values = []

    def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
        values.append((point := search.cost.evaluate(x.copy())).value)
        if until_close(values, search.point.value) or len(values) == MOST:
            raise ArrivedError
        return point.value, point.gradient

    bounds, options = Bounds(*search.admissible.box), {"ftol": 0, "gtol": 0}
    with suppress(ArrivedError):
        minimize(objective, 0 * search.point.x, jac=True, bounds=bounds, options=options)
    return values


def measure(name: str, halvings: int) -> None:
    """Print a row of the table."""
    control, span, more = CASES[name]
    span, penalty = replace(span, steps=32 * 2**halvings), sdc.L2(1e-3)
    discrete = discretize(
        channel(control, span, cells=4 * 2**halvings, regularization=penalty, **more)
    )
    with ExitStack() as stack:
        search = new_search(discrete, "auto", None, Journal(discrete.comm), stack)
        unit, gradient = unit_and_gradient(search.cost)
        values, whole = own_values(search)
        ours, theirs = (until_close(k, search.point.value) for k in (values, rivals_values(search)))
        print(
            f"{name:12} {discrete.dofs:6,} dofs {span.steps:4} steps:",
            f"gradient {gradient / unit:.1f}, optimum {whole / unit:.0f},",
            f"{len(values)} gradients, close after {ours}, L-BFGS-B after {theirs}",
            flush=True,
        )


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    for name in sys.argv[1:] or CASES:
        for halvings in range(3):
            measure(name, halvings)
