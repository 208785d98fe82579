"""Tables for an inlet as people write them, and what a run says of them."""

import numpy as np
import pytest
from helpers import COMM, ROOT, cube, square

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.cli import main
from stokes_dirichlet_control.support.parallel import on_root

pytestmark = pytest.mark.mpi

OPPOSITE = {"left": "right", "right": "left", "bottom": "top", "top": "bottom"}


def table(folder, header, row, **keys):
    """Eleven rows of a parabola of the rate 1, whose place is {s} and whose speed is {u}."""
    rows = [row.format(s=s, u=6 * s * (1 - s)) for s in np.linspace(0, 1, 11)]
    on_root(COMM, lambda: (folder / "rows.csv").write_text("\n".join([header, *rows, ""])))
    return sdc.Measurements(file=folder / "rows.csv", **keys)


def rate(inlet, given, domain=None):
    sides = {inlet: sdc.Velocity(given), OPPOSITE[inlet]: sdc.Outflow()}
    sides["others"] = sdc.Wall(where="otherwise")
    return sdc.solve(sdc.Problem(domain or square(), boundaries=sides)).flux[OPPOSITE[inlet]]


@pytest.mark.parametrize(
    ("inlet", "header", "row"),
    [
        ("left", "y,u", "{s},{u}"),
        ("right", "y,u", "{s},-{u}"),
        ("top", "x,Uy", "{s},-{u}"),
        ("bottom", "x,y,V", "{s},0,{u}"),
        ("left", "# y U_x U_y U_z", "{s} {u} 0 0"),
        ("left", "", "0 {s} {u} 0"),
        ("bottom", "", "{s} 0 0 {u}"),
    ],
)
def test_columns_that_leave_no_doubt(folder, inlet, header, row):
    assert rate(inlet, table(folder, header, row)) == pytest.approx(1)


@pytest.mark.parametrize(
    ("inlet", "header", "row", "keys"),
    [
        ("bottom", "", "{s} 0 {u} 0", {"columns": {"x": 1, "u": 2, "v": 3}}),
        ("left", "", "{s} {u} 1e-9 1e-18", {"columns": {"y": 1, "u": 2, "v": 3}}),
        ("left", "", "{s} 7.5 {u} 0 0", {"columns": {"y": 1, "u": 3, "v": 4}}),
        ("left", "x,y,V", "0,{s},{u}", {"columns": {"u": "V"}}),
        ("bottom", "x,U [m/s]", "{s},{u}", {"columns": {"v": 2}}),
        ("left", "y,u(y)", "{s},{u}", {"columns": {"u": 2}}),
        ("top", "x,V", "{s},{u}", {"columns": {"v": "V"}, "velocity_scale": -1}),
        ("left", "x,u", "{s},{u}", {"columns": {"y": "x"}}),
        ("left", "y,Ux,Uy,Uz", "{s},0,0,{u}", {"columns": {"u": "Uz"}}),
    ],
)
def test_columns_in_doubt_are_the_users_to_choose(folder, inlet, header, row, keys):
    with pytest.raises(sdc.InputError, match=rf"boundary\.{inlet}\.value.*columns"):
        rate(inlet, table(folder, header, row))
    assert rate(inlet, table(folder, header, row, **keys)) == pytest.approx(1)


def test_a_lid_needs_no_columns(folder):
    sides = {
        "top": sdc.Velocity(table(folder, "x,u", "{s},{u}")),
        "rest": sdc.Wall(where="otherwise"),
    }
    assert sdc.solve(sdc.Problem(square(), boundaries=sides)).at([0.5, 1]) == pytest.approx(
        [1.5, 0]
    )


def test_a_flat_inlet_in_space_gives_the_third_coordinate():
    y, z = np.mgrid[0:1:15j, 0:1:15j].reshape(2, -1)
    speed = np.outer(36 * y * (1 - y) * z * (1 - z), [-1, 0, 0])
    given = sdc.Measurements(np.c_[np.nan * y, y, z], speed)
    assert rate("right", given, cube((2, 4, 4))) == pytest.approx(1, rel=0.01)


@pytest.mark.parametrize("command", ["check", "solve"])
def test_the_report_has_the_columns_the_rows_and_the_rate(command, folder, capsys):
    text = f"""
        mesh.file = "{(ROOT / "demos" / "channel.msh").as_posix()}"
        boundary.in = {{where = "x < 1e-9", type = "velocity", value = {{file = "rows.csv"}}}}
        boundary.out = {{where = "x > 3.999", type = "outflow"}}
        boundary.rest = {{where = "otherwise", type = "wall"}}
        output.plots = false
    """
    rows = [f"0,{0.5 + k / 20},{k * (10 - k) / 25 if k != 5 else '#N/A'}\n" for k in range(11)]
    on_root(
        COMM, lambda: (folder / "rows.csv").write_text("".join(["x,y,u\n", *rows, "2,0.2,1\n"]))
    )
    on_root(COMM, lambda: (folder / "case.toml").write_text(text))
    options = ["--out", str(folder / "out")] if command == "solve" else []
    assert main([command, str(folder / "case.toml"), *options]) == 0
    said = COMM.bcast("".join(capsys.readouterr()))
    assert "row 6 of the data is empty" in said
    assert (
        'boundary.in.value from rows.csv (x = "x", y = "y", u = "u"): 10 rows used, 1 invalid, '
        "1 off the part. Its rate is 0.33333 into the fluid." in said
    )
