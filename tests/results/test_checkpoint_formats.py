"""A checkpoint of each format opens, and shows the bars that it has."""

import pytest
from helpers import ROOT

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.results.files.layout import CHECKPOINT_FORMAT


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
