"""Mesh files that include other files."""

import shutil

import pytest
from file_contents import sizes
from helpers import INPUTS

import stokes_dirichlet_control as sdc


@pytest.fixture
def files(folder):
    return shutil.copytree(INPUTS / "includes", folder / "includes")


def with_include(files, line):
    (files / "a.fem").write_text(
        (files / "bare.fem").read_text().replace("INCLUDE right.dat", line)
    )
    return files / "a.fem"


@pytest.mark.parametrize("name", ["bare.fem", "double.fem", "wrapped.fem"])
def test_nastran_includes_in_each_spelling(files, name):
    assert sizes(files / name)[""] == pytest.approx(2)


@pytest.mark.parametrize(
    "line",
    ["  include   right.dat $ the rest", "INCLUDE'right.dat'", 'INCLUDE "./ \n    right.dat"'],
)
def test_nastran_includes_with_other_spacing(files, line):
    assert sizes(with_include(files, line))[""] == pytest.approx(2)


@pytest.mark.parametrize(
    "line",
    ["INCLUDE", "INCLUDE 'right.dat", "INCLUDE 'right.dat' 'more.dat'", "INCL 'right.dat'"],
)
def test_any_other_nastran_include_is_refused(files, line):
    with pytest.raises(sdc.InputError, match=r"INCL.* is not understood"):
        sdc.read_mesh(with_include(files, line))


def test_abaqus_seeks_beside_the_job_and_then_beside_the_file(files):
    assert sizes(files / "job2.inp") == pytest.approx({"": 0.5})
    (files / "sub" / "sub").mkdir()
    (files / "sub" / "sub" / "nodes.txt").write_text("1,0,0\n2,4,0\n3,0,1\n")
    assert sizes(files / "job2.inp") == pytest.approx({"": 0.5})
    (files / "sub" / "nodes.txt").unlink()
    assert sizes(files / "job2.inp") == pytest.approx({"": 2})


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.inp", "*INCLUDE, FILE=b.inp\n"),
        (
            "a.xdmf",
            '<Xdmf xmlns:xi="http://www.w3.org/2001/XInclude"><xi:include href="b"/></Xdmf>',
        ),
    ],
)
def test_an_include_that_is_not_read_is_refused(folder, name, text):
    (folder / name).write_text(text)
    with pytest.raises(sdc.InputError, match=r"INCLUDE.* not supported|it includes b"):
        sdc.read_mesh(folder / name)


@pytest.mark.parametrize(
    ("ending", "line"),
    [
        ("inp", "*INCLUDE, INPUT={}"),
        ("bdf", "INCLUDE '{}'"),
        ("geo", 'Include "{}";'),
        ("geo", 'Merge "{}";'),
    ],
)
def test_files_that_repeat_each_other_meet_a_limit(folder, ending, line):
    for k in range(10):
        (folder / f"{k}.{ending}").write_text(10 * f"{line.format(f'{k + 1}.{ending}')}\n")
    (folder / f"10.{ending}").write_text("\n")
    with (folder / f"0.{ending}").open("a") as file:
        file.write("ENDDATA\n")
    with pytest.raises(sdc.InputError, match="limit of 100 times"):
        sdc.read_mesh(folder / f"0.{ending}")


@pytest.mark.parametrize("name", ["a.xdmf", "a.xml"])
def test_entities_that_repeat_each_other_meet_a_limit(folder, name):
    entities = "".join(f'<!ENTITY e{k + 1} "{10 * f"&e{k};"}">' for k in range(11))
    (folder / name).write_text(f'<!DOCTYPE a [<!ENTITY e0 "0 0 0 0 0">{entities}]><a>&e11;</a>')
    with pytest.raises(sdc.InputError, match="limit on input amplification"):
        sdc.read_mesh(folder / name)
