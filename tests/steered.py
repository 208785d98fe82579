"""A small channel whose lid is a control in time."""

from helpers import square

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control import quantity as q

END, PERIOD = sdc.Time(end=1, steps=16, frames=2), sdc.Time(period=1, steps=24, frames=2)
BELT = ("4*x*(1 - x)", 0)
WINDKESSEL = sdc.Outflow(resistance=1, compliance=0.1, distal_resistance=5)


def probe(**keys):
    return q.Velocity(point=(0.5, 0.7), direction=(1, 0), **keys)


def channel(top=None, time=END, *, cells=4, sides=(), **changes):
    """A pulse passes under the lid. `sides` replaces some of the other conditions."""
    boundaries = {
        "left": sdc.Velocity(inflow="0.25*(1 - cos(2*pi*t))"),
        "right": sdc.Outflow(),
        "top": top or sdc.Control(profile=BELT),
        "bottom": sdc.Wall(),
    }
    arguments = {
        "viscosity": 0.1,
        "density": 1,
        "convection": False,
        "objective": sdc.Tracking(("sin(2*pi*t)*y", "0.3*x")),
        "regularization": sdc.L2(1e-2),
    }
    return sdc.Problem(
        square(cells), boundaries=boundaries | dict(sides), time=time, **(arguments | changes)
    )


def by_instant(solution, name):
    """A column of the control's table, as (instant, node, ...)."""
    nodes = solution.control_nodes
    column = getattr(nodes, name)
    return column.reshape(len(nodes.times), -1, *column.shape[1:])
