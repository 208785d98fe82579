"""Whether views can be drawn here."""

import subprocess
import sys

import pytest
from helpers import COMM

from stokes_dirichlet_control.support.parallel import on_root

PROBE = "import pyvista; pyvista.Plotter(off_screen=True).screenshot()"
HAS_OPENGL = on_root(
    COMM, lambda: subprocess.run([sys.executable, "-c", PROBE], capture_output=True).returncode == 0
)
needs_opengl = pytest.mark.skipif(not HAS_OPENGL, reason="needs OpenGL, such as libosmesa6")
