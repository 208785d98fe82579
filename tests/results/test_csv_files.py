"""The CSV files, as a spreadsheet and a later run read them."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from helpers import problem, square

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.results.files.csv_files import (
    history_text,
    parse_control,
    residual_pieces,
)

CONTROLS = {"left": sdc.Control(upper=(0.6, np.inf)), "top": sdc.Control(direction="normal")}


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_an_absent_bound_is_an_empty_cell_and_loads_as_infinite(folder):
    solution = sdc.run(problem(sides=CONTROLS), folder, max_levels=1, plots=False)
    bounds = {
        (row["boundary"], name, cell)
        for row in rows(folder / "control.csv")
        for name, cell in row.items()
        if name.startswith(("lower", "upper")) and cell
    }
    assert bounds == {("left", "upper_x", "0.6")}
    assert np.isinf(solution.control_nodes.lower).any()
    np.testing.assert_equal(vars(sdc.load(folder).control_nodes), vars(solution.control_nodes))


def test_the_control_can_be_given_back_as_a_velocity(folder):
    sides = {"left": sdc.Control(), "top": sdc.Wall()}
    solution = sdc.run(problem(sides=sides), folder, max_levels=1, plots=False)
    sides["left"] = sdc.Velocity(sdc.Measurements(file=folder / "control.csv"))
    flow = sdc.solve(problem(sides=sides, regularization=None))
    assert flow.flux["left"] == pytest.approx(solution.flux["left"], rel=1e-9)


def test_a_control_of_an_earlier_release_keeps_its_infinite_bounds():
    nodes = parse_control("boundary,x,y,contact_x,lower_x,upper_x,stretch\na,0,0,free,-inf,2,0\n")
    np.testing.assert_equal(nodes.lower, [[-np.inf, np.nan, np.nan]])


def test_no_table_has_a_number_that_is_not_finite():
    figures = {"a": np.inf, "b": {"c": np.float64(-np.inf)}, "d": np.nan, "e": -1.5}
    assert history_text([figures]) == "a,b_c,d,e\n,,,-1.5\n"
    values = np.array([[-np.inf, np.nan]])
    fit = sdc.Fit(np.ones((1, 2)), values, np.ones((1, 2)), 0, 0, [], np.array([False]))
    assert list(residual_pieces(fit))[-1] == b"1,1,,,1,1,,,0\n"


def test_no_name_starts_a_formula(folder):
    names = {"left": "=a", "top": "+b", "bottom": "-c", "right": "@d"}
    groups = [replace(group, name=names[group.name]) for group in square().boundary_groups]
    pump = sdc.Control(profile=("y*(1 - y)", 0))
    boundaries = {"=a": pump, "+b": sdc.Wall(), "-c": sdc.Wall(), "@d": sdc.Outflow()}
    case = problem(replace(square(), boundary_groups=groups), boundaries=boundaries)
    sdc.run(case, folder, max_levels=1, plots=False)
    texts = set()
    for path in folder.glob("*.csv"):
        texts |= {*rows(path)[0], *(row.get("boundary", "") for row in rows(path))}
    assert {"'=a", "'+b", "'-c", "flux_@d"} <= texts
    assert not [text for text in texts if text.startswith(("=", "+", "-", "@"))]
