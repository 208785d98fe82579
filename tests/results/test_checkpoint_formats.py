"""A checkpoint of each format opens, and shows the bars that it has."""

from dataclasses import dataclass, field, replace

import numpy as np
import pytest
from helpers import ROOT, problem

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.plot.scene import Scene
from stokes_dirichlet_control.results.files import checkpoint, records
from stokes_dirichlet_control.results.files.folder import Folder
from stokes_dirichlet_control.results.files.layout import (
    CHECKPOINT_FORMAT,
    read_header,
    read_summary,
)
from stokes_dirichlet_control.results.solution import _FUNCTION, _figure


def stored(number):
    return sdc.load(ROOT / "tests" / "checkpoints" / f"format-{number}")


@pytest.mark.mpi
@pytest.mark.parametrize("number", range(1, CHECKPOINT_FORMAT + 1))
def test_the_flow_without_control_has_a_bar_from_format_4_on(number):
    solution = stored(number)
    without = solution.uncontrolled
    assert solution.objective < without.objective
    assert (without.objective_error is None) == (number < 4)
    row = next(row for row in repr(solution).splitlines() if "without control" in row)
    assert ("±" in row) == (number >= 4)


def test_an_amplitude_that_was_stored_without_a_bar_is_shown_without():
    for number, has_bar in ((2, False), (4, True)):
        (row,) = (row for row in repr(stored(number)).splitlines() if "amplitude" in row)
        assert ("±" in row) == bool(stored(number).amplitude_error) == has_bar


@pytest.mark.mpi
def test_a_stored_flow_in_time():
    """Its inflow was 1 + sin 2πt, to which the response of a Windkessel is known."""
    flow = sdc.load(ROOT / "tests" / "checkpoints" / "in-time")
    assert flow.series["peak"] == pytest.approx(1 + np.sin(2 * np.pi * flow.series["t"]), abs=1e-3)
    assert flow.windkessel["actuator"] == pytest.approx(
        2 + np.imag(2 / (1 + 0.4j * np.pi)), abs=2e-3
    )
    assert flow.quantity["peak"].time == pytest.approx(0.25, abs=0.01)
    assert flow.period == 1 and flow.at((0.5, 0), "tawss") > 0


def test_a_new_attribute_is_stored_and_restored_by_its_metadata_alone(folder, monkeypatch):
    @dataclass(frozen=True, eq=False, repr=False, kw_only=True)
    class Richer(sdc.Solution):
        heat: float = field(default=0.0, metadata=_figure())
        drift: object = field(default=None, metadata=_FUNCTION)
        head: object = field(default=None, metadata=_FUNCTION)

    sdc.run(problem(), folder, max_levels=1, plots=False, on_level=(levels := []).append)
    assert "more_functions" not in read_header(folder / "checkpoint.sdc")
    for module in (records, checkpoint):
        monkeypatch.setattr(module, "Solution", Richer)
    earlier = sdc.load(folder)
    assert (earlier.heat, earlier.drift) == (0, None)

    plain = levels[0].solution
    richer = Richer(**vars(plain), heat=2.5, drift=plain.velocity, head=plain.pressure)
    Folder(folder, plain.domain.comm).add(replace(levels[0], solution=richer), {})
    loaded = sdc.load(folder)
    assert loaded.heat == read_summary(folder)["levels"][0]["heat"] == 2.5
    assert np.array_equal(loaded.drift.x.array, loaded.velocity.x.array)
    assert np.array_equal(loaded.head.x.array, loaded.pressure.x.array)
    scene = Scene.read(folder / "checkpoint.sdc")
    assert np.array_equal(scene.records["drift"], scene.records["velocity"])
