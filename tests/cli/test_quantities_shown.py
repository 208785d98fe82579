"""Quantities in what the command prints and in the files of a run."""

import csv
import json
import math
import re

import numpy as np
import pytest
from helpers import CASES, write_case

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.cli import main
from stokes_dirichlet_control.support.display import digits

TWO_LEVELS = "[output]\nplots = false\n[adapt]\nmax_levels = 2\n"
QUANTITIES = """
[quantity]
upper = {type = "flux", boundary = "actuator", lower = 0.01, upper = 0.01}
head = {type = "pressure", boundary = "inlet", tolerance = 1e-9}
"""
RATIO = 'ratio = {formula = "head/upper"}\n'


def solve(folder, extra, capsys, *options):
    assert (
        main(["solve", str(write_case(folder, TWO_LEVELS + extra)), "--out", str(folder), *options])
        == 0
    )
    levels = json.loads((folder / "summary.json").read_text(), parse_constant=pytest.fail)["levels"]
    return capsys.readouterr().out, levels


def test_the_table_and_the_last_lines(folder, capsys):
    printed, levels = solve(folder, QUANTITIES + RATIO, capsys)
    titles, _, row = map(str.split, printed.split("\n\n")[0].splitlines())
    assert titles[4:10] == ["upper", "±", "head", "±", "ratio", "±"]
    head, limited = (levels[-1]["quantity"][name] for name in ("head", "upper"))
    assert row[6:8] == [digits(head["value"], head["error"]), f"{head['error']:.1e}"]
    without = re.search(
        rf"\nhead = {row[6]} ± {re.escape(row[7])}, and (\S+) ± \S+ without", printed
    )
    assert float(without[1]) == pytest.approx(
        levels[-1]["uncontrolled"]["pressure"]["inlet"], rel=0.05
    )
    price = re.search(r"\nupper = .*Its limit has the multiplier (\S+)\.\n", printed)
    assert float(price[1]) == pytest.approx(limited["multiplier"], rel=0.1)
    assert ", and undefined without control.\nStopped by max_levels" in printed
    assert "dofs, short of ± 1.0e-09 for head." in printed

    assert levels[-1]["uncontrolled"]["quantity"]["ratio"] == {"value": None, "error": None}
    assert math.isnan(sdc.load(folder).uncontrolled.quantity["ratio"].value)
    again, _ = solve(folder, QUANTITIES + RATIO, capsys, "--resume")
    assert again.strip() == printed.split("\n\n", 1)[1].strip()


def test_history_and_chart_have_the_bars(folder, capsys):
    _, levels = solve(folder, QUANTITIES, capsys)
    rows = list(csv.DictReader((folder / "history.csv").read_text().splitlines()))
    values, bars = (
        [level["quantity"]["head"][key] for level in levels] for key in ("value", "error")
    )
    assert [float(row["quantity_head_error"]) for row in rows] == bars

    panels = {axes.get_ylabel(): axes for axes in sdc.plot.convergence(folder).axes}
    (whiskers,) = panels["head ± its bar"].collections
    ends = np.array(whiskers.get_segments())[..., 1]
    np.testing.assert_allclose(ends, np.c_[values] + np.c_[bars] * [-1, 1])
    np.testing.assert_allclose(
        panels["bars, relative"].lines[1].get_ydata(), np.divide(bars, values[-1])
    )


def test_eight_quantities_fit_in_a_row(folder, capsys):
    multiples = "".join(f'q{k} = {{formula = "{k}*head"}}\n' for k in range(6))
    printed, levels = solve(folder, QUANTITIES + multiples, capsys)
    titles, *rows = printed.split("\n\n")[0].splitlines()
    assert {len(row) for row in rows} == {len(titles)} and len(titles) <= 132
    shown, head = rows[-1].split()[titles.split().index("head")], levels[-1]["quantity"]["head"]
    unit = 10.0 ** -len(shown.partition(".")[2])
    assert abs(float(shown) - head["value"]) <= unit / 2 and unit <= head["error"]


def test_check_says_what_each_quantity_is(folder, capsys):
    assert main(["check", str(write_case(folder, QUANTITIES + RATIO))]) == 0
    assert {
        "upper is the flux on actuator, at least 0.01, at most 0.01.",
        "head is the pressure on inlet, to the tolerance 1e-09.",
        "ratio is head/upper.",
    } <= set(capsys.readouterr().out.splitlines())


def test_the_quantity_of_the_template_is_valid(folder, capsys):
    assert main(["init", str(CASES / "channel" / "mesh.msh")]) == 0
    before, example, after = re.split(
        r"(# \[quantity.drag\].*?\n\n)", capsys.readouterr().out, flags=re.DOTALL
    )
    (folder / "new.toml").write_text(before + re.sub("(?m)^# ", "", example) + after)
    assert main(["check", str(folder / "new.toml")]) == 0
    assert "drag is the force on walls along (1, 0)" in capsys.readouterr().out
