"""The digits that a run prints: never fewer than three."""

import re

import numpy as np
import pytest
from helpers import INPUTS, cube, needs_gmsh, square

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.cli import main
from stokes_dirichlet_control.cli.outcome import part_table
from stokes_dirichlet_control.support.display import about, with_bar


def cells(solution):
    """By part, of a plain flow."""
    rows = map(str.split, part_table(solution, "auto").splitlines())
    return {name: texts for name, *texts in rows if name in solution.flux}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (about(2.71828, 1e-3), "2.718"),
        (about(2.71828, 50), "2.72"),
        (about(-0.0, 1e-3), "0"),
        (with_bar(36.04, 900), "36.0 ± 9.0e+02"),
        (with_bar(101325.01234, 2e-2), "101325.012 ± 2.0e-02"),
        (with_bar(0.123456789, None), "0.123"),
        (with_bar(np.nan, None), "undefined"),
        (with_bar(-5e-18, 5.5e-6), "-5.00e-18 ± 5.5e-06"),
        (str(sdc.Reading(0.012345, 1e-6, noise=4.0)), "0.0123 ± 1.0e-06 (mesh) ± 4.0e+00 (noise)"),
    ],
)
def test_a_value_has_at_least_three_digits(text, expected):
    assert text == expected


@needs_gmsh
def test_a_drag_far_below_its_bar_is_shown_wherever_it_is_printed(folder, capsys):
    """Blasius's drag is 0.664·√ν, and the plate's leading edge makes the bar large."""
    case = INPUTS / "flat-plate" / "case.toml"
    assert main(["solve", str(case), "--out", str(folder)]) == 0
    printed = capsys.readouterr().out
    patterns = r"\n +0 +\S+ +(\S+)", r"\nwall +\S+ +(\S+)", r"\nF = (\S+) ±"
    for text in (re.search(pattern, printed)[1] for pattern in patterns):
        assert re.fullmatch(r"0\.00[1-9]\d\d+", text)
        assert float(text) == pytest.approx(0.664 * 1e-5**0.5, rel=0.15)
    assert "Reynolds" not in printed[printed.index("The results are in") :]


@pytest.mark.mpi
def test_an_absolute_pressure_keeps_the_digits_of_its_drop():
    sides = {"left": sdc.Pressure(1e5 + 12.34), "right": sdc.Pressure(1e5)}
    sides |= dict.fromkeys(("bottom", "top"), sdc.Wall())
    found = cells(sdc.solve(sdc.Problem(square(), boundaries=sides)))
    assert (found["left"][0], found["left"][3]) == ("-1.028", "100012.3")
    assert found["top"] == ["0", "6.170", "1.000e+05", "100006.2"]


@pytest.mark.mpi
def test_the_table_says_how_much_a_pipe_of_flat_facets_lacks():
    def to_pipe(points):
        across = 2 * points[:, 1:] - 1
        radii = np.linalg.norm(across, axis=1, keepdims=True).clip(1e-9)
        return np.c_[points[:, 0], across * np.abs(across).max(axis=1, keepdims=True) / radii]

    sides = {"left": sdc.Pressure(8 / np.pi), "right": sdc.Outflow()}
    sides["wall"] = sdc.Wall(where="otherwise", curve="y^2 + z^2 - 1")
    solution = sdc.solve(sdc.Problem(cube((2, 4, 4), to_pipe), boundaries=sides))
    percent = float(re.search(r"may change them by (\S+)%", part_table(solution, "auto"))[1])
    assert percent / 100 == pytest.approx(1 - solution.flux["right"], rel=0.3)
