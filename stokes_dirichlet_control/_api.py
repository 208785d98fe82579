"""Where each public name that needs DOLFINx is defined."""
# ruff: noqa: F401

from .drivers.adaptivity.loop import adapt
from .drivers.adaptivity.marking import mark
from .drivers.adaptivity.refine import refine
from .drivers.cases import read_problem
from .drivers.modes import modes
from .drivers.own_control import ReducedObjective, simulate
from .drivers.runs import load, run
from .drivers.solve import solve
from .drivers.sweep import sweep
from .drivers.taylor import TaylorTest, taylor_test
from .error.estimator.estimate import Estimator
from .mesh.domain import Domain
from .mesh.files.reading import read_mesh
from .mesh.wrap import wrap_mesh
from .problem.conditions import Control, Outflow, Pressure, Slip, Velocity, Wall
from .problem.objectives import (
    H1,
    L2,
    Dissipation,
    Energy,
    Flux,
    Measurements,
    Quadratic,
    Quantity,
    Tracking,
    Vorticity,
)
from .problem.problem import Exact, Problem
from .problem.quantities import Integral
from .problem.time import Time
from .problem.waveform import Waveform
from .results.control_nodes import ControlNodes
from .results.estimates import estimate, measure_error
from .results.fit import Fit
from .results.level import Level
from .results.mode import Mode
from .results.reading import Reading
from .results.solution import Flow, Solution
