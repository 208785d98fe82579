"""Scripts and files that Gmsh reads, in a process of its own that leaves the caller's alone."""

import importlib.util
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from ...support.environment import child_environment
from ...support.errors import InputError
from ...support.memory import ended_for_memory
from .geo_scripts import harmless_copy
from .msh import read_msh
from .raw import RawMesh

_AS_MODULE = "import sys, gmsh; gmsh.initialize(sys.argv, run=True); gmsh.finalize()"

# Run before the user's file. A Gmsh without CGNS would take such a file for a script.
_START = """
If (!StrFind(General.BuildOptions, "Cgns"))
  Error("This Gmsh was built without CGNS: pip install gmsh, or use another format.");
  Exit;
EndIf
"""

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
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        source, originals = harmless_copy(path, scratch)
        has_cgns = any(copy.suffix == ".cgns" for copy in originals)
        (scratch / "start.geo").write_text(_START if has_cgns else "\n")
        (scratch / "finish.geo").write_text(_FINISH)
        done = subprocess.run(
            [*_gmsh(path), "start.geo", source, "finish.geo", "-save", "-v", "1", "-o", "mesh.msh"],
            cwd=scratch,  # For what it writes unasked.
            env=child_environment(HOME=name, GMSH_HOME=name),  # Its settings are scripts too.
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
        )
        report = done.stdout + done.stderr
        if ended_for_memory(done.returncode, report):
            raise InputError("Gmsh ran out of memory. Allow more, or ask for fewer cells.")
        for copy, original in originals.items():
            report = report.replace(str(copy), str(original))
        errors = [line for line in report.splitlines() if "Error" in line]
        if done.returncode or errors or not (scratch / "mesh.msh").exists():
            raise InputError(f"Gmsh could not mesh it. {errors[0] if errors else report[-300:]}")
        return read_msh((scratch / "mesh.msh").read_bytes(), path)


def _gmsh(path: Path) -> list[str]:
    if importlib.util.find_spec("gmsh"):
        return [sys.executable, "-P", "-c", _AS_MODULE]
    if program := shutil.which("gmsh"):
        return [program]
    raise InputError(f"a {path.suffix} file needs Gmsh: pip install gmsh, or give a .msh file.")
