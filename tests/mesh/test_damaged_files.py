"""Valid files that are cut, shuffled or spelt another way give the same data, or an InputError."""

import os
import random
import re
import runpy

import mesh_writers as writers
import meshio
import pytest
from file_contents import sizes, vectors
from helpers import CASES, INPUTS, needs_gmsh

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.mesh.files.apart import apart

TRIALS = int(os.environ.get("DAMAGED_FILES", 15))


def sample(name):
    return next(own for own in (INPUTS / "formats" / name).iterdir() if own.suffix != ".json")


# Their counts or their last line show any loss.
CLOSED = {
    "msh 2": INPUTS / "gmsh" / "save-all.msh",
    "msh 4": CASES / "tight" / "mesh.msh",
    "freefem": INPUTS / "gmsh" / "freefem.msh",
    "xdmf": INPUTS / "xdmf" / "same-names.xdmf",
    **{name: sample(name) for name in ("medit-keywords", "gmsh-mesh-order2", "netgen-current")},
    **{name: sample(name) for name in ("netgen-one-name", "su2-zones", "gmsh-su2-order2")},
    **{name: sample(name) for name in ("tecplot-collapsed", "tecplot-repeat", "pivlab-isnan")},
}
# Less a line, these can be another valid file.
OPEN = {
    name: sample(name)
    for name in ("abaqus-instances", "abaqus-surface", "gmsh-inp-order2", "gmsh-bdf")
} | {name: sample(name) for name in ("davis10", "pivlab-spaces")}
FILES = CLOSED | OPEN | {"dolfin": None}
MEASURED = {"tecplot-repeat": 3, "pivlab-isnan": 2, "davis10": 2, "pivlab-spaces": 2}


@pytest.fixture
def original(name, folder):
    if FILES[name] is None:
        writers.dolfin_xml(folder / "mesh.xml", "inside")
        (folder / "mesh.xml").write_text((folder / "mesh.xml").read_text().replace("><", ">\n<"))
        return folder / "mesh.xml"
    return FILES[name]


@pytest.fixture
def read(name, original, folder):
    """The contents of a text in the original's format, as a set, or None if it is refused."""

    def contents(text, encoding="utf-8"):
        path = folder / f"changed{original.suffix}"
        path.write_bytes(text.encode(encoding))
        try:
            if name in MEASURED:
                return set(map(tuple, vectors(path, MEASURED[name]).tolist()))
            return {(key, round(size, 9)) for key, size in sizes(path).items()}
        except sdc.InputError:
            return None

    return contents


@pytest.mark.parametrize("name", FILES)
def test_a_cut(name, original, read, caplog):
    text, chance = original.read_text(), random.Random(name)
    whole = read(text)
    assert whole
    for end in [*chance.sample(range(len(text)), min(TRIALS, len(text))), len(text) - 2]:
        caplog.clear()
        found = read(text[:end])
        if found in (None, whole) or "cut short?" in caplog.text:
            continue
        # Only a cut at the end of a line, where nothing is counted, leaves no trace.
        assert name in OPEN and text[:end].rstrip(" ").endswith("\n"), text[:end]
        assert found < whole if name in MEASURED else dict(found)[""] <= dict(whole)[""]


@pytest.mark.parametrize("name", CLOSED)
def test_a_lost_or_doubled_line(name, original, read):
    lines, chance = original.read_text().splitlines(keepends=True), random.Random(name)
    whole = read("".join(lines))
    rows = [k for k, line in enumerate(lines) if re.fullmatch(r"[-+\d\s.e*]+", line)]
    for k in chance.sample(rows, min(TRIALS, len(rows))):
        changed = lines[:k] + lines[k : k + 1] * chance.choice([0, 2]) + lines[k + 1 :]
        assert read("".join(changed)) in (None, whole), f"line {k + 1}"


@pytest.mark.parametrize("name", FILES)
def test_swapped_lines_and_noise_raise_nothing_else(name, original, read):
    chance, outcomes = random.Random(name), []
    for _ in range(TRIALS):
        lines = original.read_text().splitlines(keepends=True)
        j, k = chance.sample(range(len(lines)), 2)
        lines[j], lines[k] = lines[k], lines[j]
        words = re.split(r"(\W)", original.read_text())
        words[chance.randrange(len(words))] = chance.choice(["", "-1", "0", "1e99", "x", "9" * 12])
        outcomes += [read("".join(lines)), read("".join(words))]
    assert None in outcomes


# Rows whose order means nothing.
UNORDERED = {
    "abaqus-instances": r" *\d+, .*\d\n",
    "abaqus-surface": r" *\d+, .*\d\n",
    "gmsh-bdf": r"[GC].*\n",
    "medit-keywords": r"\d+ \d+ \d+ 10\n",
    "netgen-current": r" 2 1 0 0 3.*\n",
    "su2-zones": r"[359]( \d+){2,}\n",
    "dolfin": r"<(vertex|triangle) .*\n",
    "davis10": r"\d.*\n",
    "pivlab-spaces": r"\d.*\n",
    "pivlab-isnan": r"\d.*\n",
}


@pytest.mark.parametrize("name", UNORDERED)
def test_shuffled_rows(name, original, read):
    text, chance = original.read_text(), random.Random(name)

    def shuffled(run):
        rows = run[0].splitlines(keepends=True)
        return "".join(chance.sample(rows, len(rows)))

    for _ in range(3):
        changed = re.sub(rf"(?m)^(?:{UNORDERED[name]})+", shuffled, text)
        assert changed != text and read(changed) == read(text) is not None


SPELLINGS = {
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "spaces at the ends": lambda text: text.replace("\n", "  \n"),
    "blank lines": lambda text: text.replace("\n", "\n\n"),
    "no last line break": str.rstrip,
}
# These change the width of a field, or what is not a number.
RISKY = {
    "exponents": lambda text: re.sub(r"(?<![\w.])\d+\.\d+(?![\w.])", r"\g<0>E+00", text),
    "tabs": lambda text: re.sub(r"(?<=\d) (?=[-\d])", "\t", text),
    "signs": lambda text: re.sub(r"(?<= )\d\.\d", r"+\g<0>", text),
}


@pytest.mark.parametrize("name", FILES)
def test_other_spellings(name, original, read):
    text, chance = original.read_text(), random.Random(name)
    whole = read(text)
    for spelling, change in (SPELLINGS | RISKY).items():
        found = read(change(text), chance.choice(["utf-8", "utf-8-sig"]))
        assert found == whole or (found is None and spelling in RISKY), spelling


@pytest.mark.parametrize("ending", ["vtk", "meshb", "med", "exo", "stl", "ply", "off", "mdpa"])
def test_cut_files_that_libraries_read(folder, ending):
    path, points = folder / f"a.{ending}", writers.POINTS
    options = {"binary": False} if ending in ("vtk", "stl") else {}
    meshio.write(path, meshio.Mesh(points, [("triangle", writers.CELLS.astype("i4"))]), **options)
    assert sizes(path)[""] == pytest.approx(1)
    data = path.read_bytes()
    path.write_bytes(data[: {"ply": 60, "off": 4, "mdpa": 400}.get(ending, -len(data) // 25)])
    with pytest.raises(sdc.InputError, match=r"cut short|damaged"):
        sdc.read_mesh(path)


@needs_gmsh
def test_a_cut_file_that_gmsh_would_read_in_part(folder):
    writers.with_gmsh(path := folder / "a.unv")
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:-8]))
    with pytest.raises(sdc.InputError, match="cut short"):
        sdc.read_mesh(path)


def test_a_crash_in_a_library_is_a_refusal(folder):
    (folder / "crash.py").write_text("import os; os.kill(os.getpid(), 9)")
    with pytest.raises(sdc.InputError, match=r"numpy cannot read it.*a crash"):
        apart(runpy.run_path, folder / "crash.py", "numpy", "none")
