"""The kinds of quantity, for `Problem(quantities=...)`. Each is a `type` of a problem file."""

from .problem.quantities import (
    Flux,
    Force,
    Formula,
    Growth,
    Integral,
    Period,
    Power,
    Pressure,
    Shear,
    Torque,
    Velocity,
)

__all__ = [
    "Flux",
    "Force",
    "Formula",
    "Growth",
    "Integral",
    "Period",
    "Power",
    "Pressure",
    "Shear",
    "Torque",
    "Velocity",
]
