"""The digits that the table of parts prints, against known flows."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import annulus, cube, problem, square

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.cli.part_table import part_table
from stokes_dirichlet_control.support.display import about, rounded, with_bar

each_element = pytest.mark.parametrize("element", ["taylor-hood", "two-grid"])


def cells(solution):
    """By part, of a plain flow."""
    _, *rows, _ = part_table(solution, "auto").splitlines()
    return {name: texts for name, *texts in map(str.split, rows)}


def value_and_unit(text):
    if text.startswith("<"):
        return 0.0, float(text[1:])
    digits, _, exponent = text.partition("e")
    return float(text), 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))


def assert_right(texts, truths):
    """To one unit of the last digit. Returns those units."""
    values, units = np.transpose([value_and_unit(text) for text in texts])
    assert (np.abs(values - truths) <= units).all(), (texts, truths)
    return units


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (rounded(0.94391, 0.06), "0.9"),
        (rounded(0.99996, 1e-3), "1.000"),
        (rounded(101325.01234, 2e-3), "101325.012"),
        (rounded(-1234.5, 20), "-1.23e+03"),
        (rounded(-3e-5, 0.01), "<0.01"),
        (rounded(-0.0, 0), "0"),
        (about(2.71828, 1e-3), "2.718"),
        (about(2.71828, 50), "2.7"),
        (with_bar(0.123456789, None), "0.123"),
        (with_bar(np.nan, None), "undefined"),
        (with_bar(-5e-18, 5.5e-6), "0 ± 5.5e-06"),
    ],
)
def test_a_figure_stops_at_its_doubt(text, expected):
    assert text == expected


@pytest.mark.mpi
@each_element
def test_poiseuille_under_an_absolute_pressure(element):
    sides = {"left": sdc.Pressure(1e5 + 12), "right": sdc.Pressure(1e5)}
    sides |= dict.fromkeys(("bottom", "top"), sdc.Wall())
    for count in (4, 32):
        found = cells(sdc.solve(sdc.Problem(square(count), boundaries=sides, element=element)))
        assert_right(found["left"], [-1, -1e5 - 12, 0, 1e5 + 12])
        assert found["top"][0] == "0"
        units = assert_right(found["top"], [0, 6, 1e5 + 6, 1e5 + 6])
    assert units[1:].max() <= (1e-4 if element == "taylor-hood" else 1)


@pytest.mark.mpi
@each_element
def test_the_drag_of_a_cylinder_gains_digits(element):
    drag = 4 * np.pi / (np.log(2) - 3 / 5)
    sides = {"inner": sdc.Wall(curve="auto"), "outer": sdc.Velocity((1, 0), curve="auto")}
    levels = sdc.adapt(
        sdc.Problem(annulus(), boundaries=sides, element=element), theta=1, max_levels=4
    )
    units = [assert_right(cells(level.solution)["inner"], [0, drag, 0, 0])[1] for level in levels]
    assert units[-1] <= 1 < units[0]


def test_a_pipe_of_flat_facets_does_not_show_its_rate_as_settled():
    def to_pipe(points):
        across = 2 * points[:, 1:] - 1
        radii = np.linalg.norm(across, axis=1, keepdims=True).clip(1e-9)
        return np.c_[points[:, 0], across * np.abs(across).max(axis=1, keepdims=True) / radii]

    sides = {"left": sdc.Pressure(8 / np.pi), "right": sdc.Outflow()}
    sides["wall"] = sdc.Wall(where="otherwise", curve="y^2 + z^2 - 1")
    solution = sdc.solve(sdc.Problem(cube((2, 4, 4), to_pipe), boundaries=sides))
    assert solution.flux["right"] < 0.96
    assert assert_right(cells(solution)["left"], [-1, -8, 0, 0, 8 / np.pi])[0] == 0.1


def test_a_given_rate_keeps_its_digits_at_the_only_outlet():
    sides = {"left": sdc.Velocity(inflow=0.12345), "top": sdc.Wall()}
    case = replace(problem(), boundaries={**problem().boundaries, **sides})
    found = cells(sdc.solve(case))
    assert (found["left"][0], found["right"][0]) == ("-0.123450", "0.123450")
