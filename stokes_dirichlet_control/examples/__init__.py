"""The built-in examples. Each function returns a `Problem` on a mesh that it makes itself."""

from .ducts import step_3d
from .inertia import schaefer_turek, suction
from .manufactured import contact, contact_3d, corner, lshape, smooth
from .obstacles import bluff_body, cylinder

__all__ = [
    "bluff_body",
    "contact",
    "contact_3d",
    "corner",
    "cylinder",
    "lshape",
    "schaefer_turek",
    "smooth",
    "step_3d",
    "suction",
]
