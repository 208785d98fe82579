"""Pictures of a solution, or of the run in a folder.

The views return a `pyvista.Plotter`, and the charts a `matplotlib.figure.Figure`. Under MPI
all ranks call a view, the first rank gets the plotter, and the others get None.
"""

from .charts import convergence
from .fit import measurements
from .histories import series
from .profiles import control_profile
from .shear import wall_shear
from .views import adjoint, control, flow, indicators, mesh, mode, pressure

__all__ = [
    "adjoint",
    "control",
    "control_profile",
    "convergence",
    "flow",
    "indicators",
    "measurements",
    "mesh",
    "mode",
    "pressure",
    "series",
    "wall_shear",
]
