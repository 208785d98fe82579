"""Reading a mesh with Gmsh runs nothing and writes nothing, and ordinary scripts work."""

import subprocess
import sys

import pytest
from file_contents import sizes
from helpers import needs_gmsh

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.mesh.files import gmsh_program

PLATE = 'SetFactory("OpenCASCADE");\nRectangle(1) = {0, 0, 0, 3, 1};\n'
VIEW = 'View "v" { SP(0, 0, 0){1}; };\n'
TOUCH = 'SystemCall "touch MARK";'
ACTS = [
    TOUCH,
    "NonBlockingSystemCall 'touch MARK';",
    'System/* */StrCat("touch ", "MARK");',
    'S2N[StrCat("System", "Call")] Str("touch MARK");',
    'Printf("a") > "MARK";',
    'name = "MARK"; Printf("%g", (1 > 0))\n>> name;',
    'Mesh 2; Save "MARK.msh";',
    'Print Sprintf("MARK%g.geo_unrolled", 1);',
    VIEW + 'name = "MARK.pos"; Save View[0] name;',
    'CreateDir "MARK";',
    "Mesh 2; Plugin(NewView).Run; Plugin(Summation).Run;",
    'OnelabRun("a", "touch MARK");',
    'General.LogFileName = "MARK";',
    'General . ErrorFileName = StrCat("MARK", "");',
    'Solver.Executable0 = "touch MARK";',
    'Field[1] = ExternalProcess; Field[1].CommandLine = "touch MARK"; Background Field = 1;',
    'Include StrCat("other", ".geo");',
    'For i In {1:2} Merge Sprintf("part%g.geo", i); EndFor',
    f"Printf('\"'); {TOUCH} Printf('\"');",
    f'Printf("//"); {TOUCH}',
    f"Macro m x = {{1,\n{TOUCH}\nReturn\nCall m;",
    'ACommandOfTomorrow "MARK";',
]


def write(folder, name, text):
    (folder / name).parent.mkdir(exist_ok=True)
    (folder / name).write_text(text.replace("MARK", str(folder / "mark")))
    return folder / name


def save_with_gmsh(script, path):
    program = "import sys, gmsh; gmsh.initialize(); gmsh.open(sys.argv[1]); "
    program += "gmsh.model.mesh.generate(2); gmsh.write(sys.argv[2])"
    source = write(path.parent, "source.geo", script)
    subprocess.run([sys.executable, "-c", program, source, path], check=True, capture_output=True)


def assert_refused(path):
    before = set(path.parent.rglob("*"))
    with pytest.raises(sdc.InputError, match="run Gmsh on it"):
        sdc.read_mesh(path)
    assert set(path.parent.rglob("*")) == before


@pytest.mark.parametrize("act", ACTS)
def test_a_script_that_acts_is_refused(folder, act):
    assert_refused(write(folder, "a.geo", f"{PLATE}{act}\n"))


@pytest.mark.parametrize(
    ("main", "line", "other"),
    [
        ("a.geo", 'Include "sub/b.step";', "sub/b.step"),
        ("a.geo", 'Merge "b.geo";', "b.geo"),
        ("a.geo", 'MergeWithBoundingBox "b.pos";', "b.pos"),
        ("a.geo", 'Merge "b.msh";', "b.msh"),
        ("a.geo", 'Merge "b.py";', "b.py"),
        ("a.geo", 'Merge "b.stl";', "b.stl.opt"),
        ("a.geo", "", "a.geo.opt"),
        ("a.geo_unrolled", "", "a.geo_unrolled.opt"),
        ("a.unv", "", "a.unv.opt"),
        ("a.cgns", "", "a.cgns.opt"),
    ],
)
def test_a_file_that_acts_is_refused_however_gmsh_comes_to_it(folder, main, line, other):
    write(folder, "b.stl", "solid\nendsolid\n")
    write(folder, other, TOUCH)
    assert_refused(write(folder, main, PLATE + line))


def test_the_refusal_names_the_line(folder):
    with pytest.raises(sdc.InputError, match=r'line 5 of a\.geo .*: Save "b\.msh";'):
        sdc.read_mesh(write(folder, "a.geo", PLATE + '/* Two\nlines */\nSave "b.msh";\n'))


@needs_gmsh
@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.Unv", TOUCH),
        ("a.geo", f'Printf("{"a" * 1024} ); {TOUCH.replace('"', "'")} //");'),
        ("a.geo", f'If (0) E"\nEndIf {TOUCH.replace('"', "'")} //";\nEndIf'),
        ("a.geo", f'For i In {{1:2}} s = "\n{TOUCH.replace('"', "'")} //";\nEndFor'),
        ("a.geo", f"// \0 {TOUCH}"),
    ],
    ids=["ending", "long string", "skipped quote", "loop into a string", "null"],
)
def test_what_gmsh_would_misread_as_a_command_does_not_run(folder, name, text):
    with pytest.raises(sdc.InputError):
        sdc.read_mesh(write(folder, name, text + "\n"))
    assert [path.name for path in folder.iterdir()] == [name]


@needs_gmsh
def test_gmshs_own_settings_are_not_run(folder, monkeypatch):
    for name in (".gmshrc", ".gmsh-options"):
        write(folder, name, TOUCH + "\n")
    monkeypatch.setenv("GMSH_HOME", str(folder))
    assert sizes(write(folder, "a.geo", PLATE))[""] == pytest.approx(3)
    assert not (folder / "mark").exists()


@needs_gmsh
def test_an_ordinary_script_works_and_leaves_its_folder_untouched(folder, monkeypatch):
    write(folder, "sizes.txt", "3 1\n")
    write(folder, "parts/sizes.geo", 'l() = ListFromFile("../sizes.txt");')
    write(
        folder,
        "parts/plate.geo",
        'Include "sizes.geo";\nMacro Plate\nRectangle(1) = {0, 0, 0, l(0), l(1)};\nReturn\n',
    )
    write(folder, "a.geo.opt", 'General.RecentFile0 = "a.geo";\nMesh.ScalingFactor = 2;\n')
    script = """\ufeff// Don't Save "this"; nor SystemCall "that";
        SetFactory("OpenCASCADE");
        DefineConstant[ Save = {0, Choices{0, 1},
            Name "Print it?", Help "Two
            lines"} ];
        If (Save) Printf("EndIf; %g", Save > 0); EndIf
        If (FileExists("absent.geo")) Include "absent.geo"; EndIf
        Include "parts/plate.geo";
        Call Plate;
        Physical Surface("Plugin") = {1};
        Physical Curve('Save it; // Exit;') = {1};
        Field[1] = MathEval; Field[1].F = Sprintf("%g + x/10", 0.3); Background Field = 1;
        General.Verbosity = 100; Print.Width = 100;
        Mesh 2; Exit;"""
    path = write(folder, "a.geo", script.replace("\n", "\r\n"))
    monkeypatch.chdir(folder)
    before = folder.stat().st_mtime_ns
    expected = {"": 12, "region Plugin": 12, "Save it; // Exit;": 6}
    assert sizes(path) == pytest.approx(expected)
    assert folder.stat().st_mtime_ns == before


@needs_gmsh
@pytest.mark.parametrize(
    ("name", "line"),
    [
        ("b.step", 'Merge "b.step";'),
        ("b.step", 'name = "b"; v() = ShapeFromFile(StrCat(name, ".step"));'),
        ("b.brep", 'v() = ShapeFromFile(StrCat(CurrentDirectory, "b.brep"));'),
        ("b.stl", 'Merge "b.stl";'),
        ("b.msh", 'Merge "b.msh";'),
    ],
)
def test_geometry_and_meshes_are_read_from_beside_the_script(folder, name, line):
    save_with_gmsh(PLATE, folder / name)
    path = write(folder, "a.geo", f'SetFactory("OpenCASCADE");\n{line}\n')
    assert sizes(path)[""] == pytest.approx(3)


@needs_gmsh
def test_gmshs_errors_name_the_users_file_and_line(folder):
    write(folder, "b.geo", "// A comment\nx = unknown;\n")
    with pytest.raises(sdc.InputError, match=r"b\.geo', line 2"):
        sdc.read_mesh(write(folder, "a.geo", PLATE + 'Include "b.geo";\n'))


@needs_gmsh
def test_a_gmsh_without_cgns_says_so(folder, monkeypatch):
    monkeypatch.setattr(gmsh_program, "_START", gmsh_program._START.replace("Cgns", "Absent"))
    with pytest.raises(sdc.InputError, match="built without CGNS"):
        sdc.read_mesh(write(folder, "a.cgns", TOUCH))
