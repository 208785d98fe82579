"""Small files of each kind that programs write, against what is known to be in them."""

import json

import pytest
from file_contents import sizes, vectors
from helpers import COMM, INPUTS, problem

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.support.parallel import on_root

SAMPLES = {
    own.parent: json.loads(own.read_text()) for own in sorted(INPUTS.glob("formats/*/*.json"))
}


def each(kind):
    found = {own.name: (own / s["file"], s) for own, s in SAMPLES.items() if s["kind"] == kind}
    return pytest.mark.parametrize(("path", "expected"), found.values(), ids=found)


@each("mesh")
def test_meshes(path, expected):
    found, wanted = sizes(path), {"": expected["measure"]} | expected["parts"]
    assert {name: found.get(name, 0) for name in wanted} == pytest.approx(wanted, rel=1e-6)


@pytest.mark.quick
@each("measured")
def test_measurements(path, expected):
    rows = vectors(path, len(expected["mean_position"]))
    assert len(rows) == expected["valid"]
    assert rows.mean(axis=0) == pytest.approx(expected["mean_position"] + expected["mean_velocity"])


@each("refuse")
def test_files_that_are_cut_short(path, expected):
    with pytest.raises(sdc.InputError, match=r"zone 1 has \d+ numbers, and should have"):
        if expected["reader"] == "mesh":
            sdc.read_mesh(path)
        else:
            problem(objective=sdc.Measurements(file=path))


@pytest.mark.mpi
def test_all_ranks_get_what_another_process_reads_or_its_refusal(folder):
    path = INPUTS / "formats" / "vtu-pieces" / "mesh.vtu"
    assert sizes(path)["2"] == pytest.approx(1.5)
    on_root(COMM, lambda: (folder / "a.vtu").write_bytes(path.read_bytes()[:2000]))
    with pytest.raises(sdc.InputError, match="Is it damaged"):
        sdc.read_mesh(folder / "a.vtu")
