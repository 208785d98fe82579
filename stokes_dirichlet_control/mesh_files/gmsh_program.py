"""Gmsh scripts, meshed in a process of their own so that the caller's Gmsh is left alone."""

import importlib.util
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from ..errors import InputError

_AS_MODULE = "import sys, gmsh; gmsh.initialize(sys.argv, run=True); gmsh.finalize()"


def mesh_script(path: Path) -> bytes:
    """The MSH file that Gmsh makes from a .geo script."""
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder) / "mesh.msh"
        options = ["-2", "-v", "1", "-format", "msh41", "-save_all", "-o", str(output)]
        done = subprocess.run(
            [*_gmsh(), str(path.resolve()), *options],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
        )
        errors = [line for line in (done.stdout + done.stderr).splitlines() if "Error" in line]
        if done.returncode or errors or not output.exists():
            raise InputError(
                f"Gmsh could not mesh it. {errors[0] if errors else done.stderr[-300:]}"
            )
        return output.read_bytes()


def _gmsh() -> list[str]:
    if importlib.util.find_spec("gmsh"):
        return [sys.executable, "-P", "-c", _AS_MODULE]
    if program := shutil.which("gmsh"):
        return [program]
    raise InputError("a .geo file needs Gmsh: pip install gmsh, or give a .msh file.")
