"""The built-in examples. Each function returns a `Problem` on a mesh that it makes itself."""

from .manufactured import contact, corner, lshape, smooth
from .obstacles import bluff_body, cylinder

__all__ = ["bluff_body", "contact", "corner", "cylinder", "lshape", "smooth"]
