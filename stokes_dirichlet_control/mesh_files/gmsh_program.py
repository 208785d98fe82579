"""Scripts and files that Gmsh reads, in a process of its own that leaves the caller's alone."""

import importlib.util
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import InputError
from .msh import read_msh
from .raw import RawMesh

_AS_MODULE = "import sys, gmsh; gmsh.initialize(sys.argv, run=True); gmsh.finalize()"
_EXIT = re.compile(rb'("[^"]*"|//[^\n]*|/\*.*?\*/)|\bExit\b[^;]*;', re.DOTALL)

# Run after the user's file. A script that makes its own mesh keeps it. Gmsh saves only what is in
# groups, which is nothing of use if no cell is in one.
_FINISH = """
volumes() = Volume{:};
grouped() = Physical Volume{:};
If (#volumes() == 0)
  grouped() = Physical Surface{:};
  If (Mesh.NbTriangles + Mesh.NbQuadrangles == 0) Mesh 2; EndIf
ElseIf (Mesh.NbTetrahedra + Mesh.NbHexahedra + Mesh.NbPrisms + Mesh.NbPyramids == 0)
  Mesh 3;
EndIf
If (#grouped() == 0) Mesh.SaveAll = 1; EndIf
Mesh.Format = 1;
Mesh.MshFileVersion = 4.1;
Mesh.PartitionSplitMeshFiles = 0;
"""


def read_with_gmsh(data: bytes, path: Path) -> RawMesh:
    """The mesh that Gmsh saves for a .geo script, or for a file in a format that it knows."""
    marks = re.findall(rb"(?m)^ {0,4}-1\s*$", data) if path.suffix.lower() == ".unv" else ()
    if len(marks) % 2:  # Gmsh would read as much as there is.
        raise InputError("it is cut short inside a dataset.")
    with tempfile.TemporaryDirectory() as folder, _runnable(data, path) as source:
        finish, output = Path(folder) / "finish.geo", Path(folder) / "mesh.msh"
        finish.write_text(_FINISH)
        done = subprocess.run(
            [*_gmsh(path), source.absolute(), finish, "-save", "-v", "1", "-o", output],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
        )
        report = (done.stdout + done.stderr).replace(source.name, path.name)
        errors = [line for line in report.splitlines() if "Error" in line]
        if done.returncode or errors or not output.exists():
            raise InputError(f"Gmsh could not mesh it. {errors[0] if errors else report[-300:]}")
        return read_msh(output.read_bytes(), path)


@contextmanager
def _runnable(data: bytes, path: Path) -> Iterator[Path]:
    """The script, or a copy that only stops reading where the script would end Gmsh.

    The copy also ends with a line break, without which Gmsh drops most of the last line.
    """
    changed = _EXIT.sub(lambda found: found[1] or b"Abort;", data.removesuffix(b"\n") + b"\n")
    if path.suffix.lower() != ".geo" or changed == data:
        yield path
        return
    try:  # Beside the original, it finds the files that it includes.
        copy = tempfile.NamedTemporaryFile(dir=path.parent, prefix=".", suffix=".geo")  # noqa: SIM115
    except OSError:
        copy = tempfile.NamedTemporaryFile(suffix=".geo")  # noqa: SIM115
    with copy:
        Path(copy.name).write_bytes(changed)
        yield Path(copy.name)


def _gmsh(path: Path) -> list[str]:
    if importlib.util.find_spec("gmsh"):
        return [sys.executable, "-P", "-c", _AS_MODULE]
    if program := shutil.which("gmsh"):
        return [program]
    raise InputError(f"a {path.suffix} file needs Gmsh: pip install gmsh, or give a .msh file.")
