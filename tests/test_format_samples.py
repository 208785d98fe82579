"""Small files of each kind that programs write, against what is known to be in them."""

import json

import pytest
from file_contents import sizes
from helpers import INPUTS

SAMPLES = {
    own.parent: json.loads(own.read_text()) for own in sorted(INPUTS.glob("formats/*/*.json"))
}


def each(kind):
    found = {own.name: (own / s["file"], s) for own, s in SAMPLES.items() if s["kind"] == kind}
    return pytest.mark.parametrize(("path", "expected"), found.values(), ids=found)


@pytest.mark.serial
@each("mesh")
def test_meshes(path, expected):
    found, wanted = sizes(path), {"": expected["measure"]} | expected["parts"]
    assert {name: found.get(name, 0) for name in wanted} == pytest.approx(wanted, rel=1e-6)
