"""Adaptive Dirichlet boundary control of Stokes flow with bounds on the control, on FEniCSx.

The names in `__all__` are the public interface. They load on first use, so that a missing
DOLFINx gives a short message, and drawing a finished run needs no MPI.
"""

import importlib
from typing import TYPE_CHECKING, Any

from ._version import __version__
from .support.errors import InputError, SolveError

if TYPE_CHECKING:
    from . import examples, plot, quantity
    from ._api import *  # noqa: F403

__all__ = [  # noqa: F405
    "H1",
    "L2",
    "Control",
    "ControlNodes",
    "Dissipation",
    "Domain",
    "Energy",
    "Estimator",
    "Exact",
    "Fit",
    "Flow",
    "Flux",
    "InputError",
    "Integral",
    "Level",
    "Measurements",
    "Mode",
    "Outflow",
    "Pressure",
    "Problem",
    "Quadratic",
    "Quantity",
    "Reading",
    "ReducedObjective",
    "Slip",
    "Solution",
    "SolveError",
    "TaylorTest",
    "Time",
    "Tracking",
    "Velocity",
    "Vorticity",
    "Wall",
    "Waveform",
    "__version__",
    "adapt",
    "estimate",
    "examples",
    "load",
    "mark",
    "measure_error",
    "modes",
    "plot",
    "quantity",
    "read_mesh",
    "read_problem",
    "refine",
    "run",
    "simulate",
    "solve",
    "sweep",
    "taylor_test",
    "wrap_mesh",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name != "plot":
        importlib.import_module(".support.environment", __name__).require_dolfinx()
    if name in ("examples", "plot", "quantity"):
        return importlib.import_module(f".{name}", __name__)
    return getattr(importlib.import_module("._api", __name__), name)


def __dir__() -> list[str]:
    return list(__all__)
