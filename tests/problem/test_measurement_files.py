"""The same vectors, as instruments and spreadsheets write them."""

import numpy as np
import pytest
from helpers import INPUTS, problem

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.problem.tables import reading, table
from stokes_dirichlet_control.problem.tables.vectors import read_vectors

ROWS = np.array(
    [(x, y, x + y - 1.5, x * y) for y in (0.25, 0.5, 0.75) for x in (0.125, 0.5, 0.875)]
)
BAD = 4


def rows(line, good="", bad=None, **gap):
    """With `bad` flags or a `gap`, one vector is invalid."""
    texts = []
    for k, (x, y, u, v) in enumerate(ROWS):
        cells = {"x": x, "y": y, "u": u, "v": v, "k": k, "flag": good}
        if k == BAD:
            cells |= gap | ({} if bad is None else {"flag": bad})
        texts.append(line.format(**cells))
    return "\n".join(texts) + "\n"


def commas(text):
    return text.replace(".", ",")


def block(zone):
    return f'TITLE = "A zone"\nVARIABLES = "X"\n"Y"\n"U"\n"V"\nZONE T="I=7"\n {zone}\n'


PLAIN = "{x},{y},{u},{v}"
WHOLE = {
    "csv": "x,y,u,v\n" + rows(PLAIN),
    "order": "V, U , Y,X\n" + rows("{v}, {u} , {y},{x}"),
    "semicolons": "Run 7, 20 °C;;;\n;;;\nx;y;u;v\n" + commas(rows("{x};{y};{u};{v}")) + ";;;\n",
    "quoted": '"x","y","u","v"\n' + commas(rows('"{x}","{y}","{u}","{v}"')),
    "units row": "x\ty\tu\tv\nmm\tmm\tmm/s\tmm/s\n" + rows("{x}\t{y}\t{u}\t{v}"),
    "spaces": "% X mm  Y mm  U [m/s]  V (m/s)\n" + rows(" {x}  {y}   {u} {v} "),
    "index": ",x_mm,y_mm,vel_x,vel_y\n" + rows("{k}," + PLAIN),
    "words": "name|x|y|Vx|Vy|V\n" + rows("p{k}|{x}|{y}|{u}|{v}|7") + "End of data\n",
    "trailing": "x,y,u,v,\n" + rows(PLAIN + ","),
    "minus": "x,y,u,v\n" + rows(PLAIN).replace("-", "−"),
    "paraview": '"U:0","U:1","U:2","Points:0","Points:1","Points:2"\n'
    + rows("{u},{v},0,{x},{y},3"),
    "row names": '"x","y","u","v"\n' + rows('"{k}",' + PLAIN),
    "no last name": "x,y,u,v\n" + rows(PLAIN + ","),
    "numbers above": "3,3,1,1\nv,u,y,x\n" + rows("{v},{u},{y},{x}"),
    "sentence": "# Both x and y are in mm, as the camera saw it\n" + rows("{x} {y} {u} {v}"),
    "davis 10 saved again": '"#DaVis 10.x 2C vector field ""x [m]""";y [m];Vx [m/s];Vy [m/s]\n'
    + rows("{x};{y};{u};{v}"),
    "no header": rows("{x} {y} {u} {v}"),
    "signal": rows("{x} {y} {u} {v} {k}.5"),
    "block": block("I=3, J=3, DATAPACKING=BLOCK")
    + "\n".join(" ".join(map(str, r)) for r in ROWS.T.reshape(-1, 3)),
    "elements": block("N=9, E=1, F=FEPOINT, ET=QUADRILATERAL")
    + rows("{x} {y} {u} {v}")
    + "1 2 5 4\n",
    "wrapped": block("I=9, F=POINT") + rows("{x} {y} {u}\n{v}"),
    "zones": "VARIABLES = X, Y, U, V\nZONE I=1\n" + rows(PLAIN).replace("\n", "\nZONE I=8\n", 1),
}
WITH_A_GAP = {
    "empty": "x,y,u,v\n" + rows(PLAIN, u="", v=""),
    "short": "x,y,u,v\n" + rows(PLAIN, u="", v="").replace(",,", ""),
    "excel": "x;y;u;v\n" + commas(rows("{x};{y};{u};{v}", v="#N/A")),
    "stand-in": "x,y,u,v\n" + rows(PLAIN, u=-9999, v=-9999),
    "huge": "x,y,u,v\n" + rows(PLAIN, u="9.99e+09", v="9.99e+09"),
    "infinite": "x,y,u,v\n" + rows(PLAIN, u="Inf"),
    "openpiv": "# x\ty\tu\tv\tflags\tmask\n" + rows("{x}\t{y}\t{u}\t{v}\t0\t{flag}", 0, 1),
    "pivlab": "PIVlab, ASCII chart output\nFRAME: 1, filenames: A: a.tif & B: b.tif\n"
    "x [m],y [m],u [m/s],v [m/s],vorticity [1/s]\n" + rows(PLAIN + ",0", u="NaN", v="NaN"),
    "interpolated": "x [m],y [m],u [m/s],v [m/s],Vector type [-]\n" + rows(PLAIN + ",{flag}", 1, 2),
    "tsi": 'TITLE="C:\\a.vec" VARIABLES="X m", "Y m", "U m/s", "V m/s", "CHC", DATASETAUXDATA '
    'Application="PIV" ZONE I=3, J=3, F=POINT\n' + rows("{x}, {y}, {u}, {v}, {flag}", 1, -3),
    "davis": '#DaVis 8.1 2D-vector 8 3 3 "position" "m" "position" "m" "velocity" "m/s"\n'
    + commas(rows("{x}\t{y}\t{u}\t{v}", u=0, v="-0")),
    "davis 10": 'TITLE = "B1"\nVARIABLES = "x [m]", "y [m]", "Velocity u [m/s]", '
    '"Velocity v [m/s]", "Velocity |V| [m/s]", "isValid"\nZONE T="Frame 0", I=3, J=3, F=POINT\n'
    + rows("{x} {y} {u} {v} 1 {flag}", 1, 0),
    "dantec": ">>*HEADER*<<\nGridSize:{Width=3, Height=3}\nTimeStamp:#1, 0.5 s\n>>*DATA*<<\n"
    "x\ty\tx (pix)[pix]\ty (pix)[pix]\tx (mm)[mm]\ty (mm)[mm]\tU pix[pix]\tV pix[pix]\tU[m/s]\t"
    "V[m/s]\tLength[m/s]\tStatus\n"
    + rows("{k}\t1\t8\t8\t{x}\t{y}\t2\t2\t{u}\t{v}\t1\t{flag}", 0, 16),
    "status words": '"X (m)[m]","Y (m)[m]","Status[-]","U[m/s]","V[m/s]"\n'
    + rows('{x},{y},"{flag}",{u},{v}', "Valid", "Rejected"),
}


def samples(folder, text, encoding="utf-8", name="piv.txt", **keys):
    if text is not None:
        (folder / name).write_bytes(text.encode(encoding))
    term = sdc.Measurements(file=folder / name, **keys)
    found = problem(objective=term).statement.measured_terms[0].samples
    return np.c_[found.points, found.values].tolist(), found.invalid


@pytest.mark.parametrize("name", WHOLE)
def test_layouts(folder, name):
    assert samples(folder, WHOLE[name], scale=1) == (ROWS.tolist(), 0)


@pytest.mark.parametrize("name", WITH_A_GAP)
def test_invalid_vectors_are_left_out(folder, name):
    found = samples(folder, WITH_A_GAP[name], scale=1)
    assert found == (np.delete(ROWS, BAD, 0).tolist(), 1)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_encodings(folder, encoding):
    text = WHOLE["semicolons"].replace("\n", "\r\n")
    assert samples(folder, text, encoding) == (ROWS.tolist(), 0)


def test_thousands_are_told_from_decimals(folder):
    for text in (
        "x;y;u;v\n1.250,5;0,5;1,125;2\n2.000;0,25;1;2",
        "x;y;u;v\n1,250.5;0.5;1.125;2\n2,000;0.25;1;2",
    ):
        assert samples(folder, text)[0] == [[1250.5, 0.5, 1.125, 2], [2000, 0.25, 1, 2]]


@pytest.mark.parametrize("ending", ["vtp", "vti", "vtu", "vtk", "cells.vti"])
def test_vtk(folder, ending):
    pyvista = pytest.importorskip("pyvista")
    spacing, first = np.array([0.375, 0.25, 1]), np.array([0.125, 0.25, 0])
    data = pyvista.ImageData(dimensions=(3, 3, 1), spacing=spacing, origin=first)
    if ending == "cells.vti":
        data = pyvista.ImageData(dimensions=(4, 4, 2), spacing=spacing, origin=first - spacing / 2)
    data["Flow"], data["vtkValidPointMask"] = (
        np.c_[ROWS[:, 2:], np.ones(9)],
        1 * (np.arange(9) != BAD),
    )
    data = data.cast_to_unstructured_grid() if ending == "vtu" else data
    data = data.cast_to_poly_points() if ending == "vtp" else data
    data.save(folder / f"mri.{ending}")
    assert samples(folder, None, name=f"mri.{ending}") == (np.delete(ROWS, BAD, 0).tolist(), 1)


@pytest.mark.parametrize(
    ("text", "cause", "keys"),
    [
        ("x,y,u,v,u\n" + rows(PLAIN + ",1"), "ambiguous whether u is", {"u": 3}),
        ("x,y,Vx,Vy,u,v\n" + rows("{x},{y},1,1,{u},{v}"), "ambiguous whether u is", {"u": "u"}),
        ("a,b,c,d\n" + rows(PLAIN), 'The columns are "a"', dict(zip("xyuv", "abcd"))),
        (
            "x y u v peak ratio\n" + rows("{x} {y} {u} {v} 1.5"),
            "names 6",
            dict(zip("xyuv", "1234")),
        ),
        ("x,y,u,v\n" + rows("0.5," + PLAIN), "names 4", dict(zip("xyuv", (2, 3, 4, 5)))),
        (rows("{k} {x} {y} {u} {v}"), "no names", dict(zip("xyuv", (2, 3, 4, 5)))),
        (rows("{x} {y} 0 {u} {v}"), "no names", dict(zip("xyuv", (1, 2, 4, 5)))),
        (rows("{x} {y} {u} {v} {flag}", 1, 2), "column 5 looks like a flag", {"valid": 5}),
        (
            "x,y,u,v,Mask,T\n" + rows(PLAIN + ",{flag},1", 0, 1),
            "looks like a flag",
            {"valid": False},
        ),
        ("x,y,z,u,v,w\n" + rows("{x},0,{y},{u},0,{v}"), "z varies", {"y": "z", "v": "w"}),
    ],
)
def test_doubtful_columns_are_the_users_to_choose(folder, text, cause, keys):
    with pytest.raises(sdc.InputError, match=rf"objective\.measurements, in .*{cause}"):
        samples(folder, text)
    assert samples(folder, text, columns=keys) == (ROWS.tolist(), 0)


@pytest.mark.parametrize(
    ("text", "keys", "cause"),
    [
        ("", {}, "no rows of numbers"),
        ("x,y,u,v\n", {}, "no rows of numbers"),
        ("PK\3\4\0\0sheet", {}, "not text"),
        (None, {}, "no such file"),
        ("x,y,u,v\n" + commas(rows(PLAIN)), {}, "names 4 columns, and its rows have 8"),
        ("x,y,u,v\n" + rows(PLAIN, u="1.2.3"), {}, r"line 6 has '1\.2\.3'"),
        ("y,u\nabout 0,1\n" + rows("{y},{u}"), {}, "line 2 has 'about 0'"),
        ("x,y,V\n" + rows("{x},{y},{u}"), {}, '"V", may be the speed.*columns'),
        ("x,y,u,v\n" + rows(PLAIN, u="1,2"), {}, "line 6 has 5 cells"),
        ("x,y,u,v,flag\n" + rows(PLAIN + ",1"), {}, "all 9 vectors .* are invalid"),
        ("x,u,v\n" + rows("{x},{u},{v}"), {}, "has no y.*origin"),
        (block("I=10, F=BLOCK") + rows(PLAIN), {}, "has 36 numbers"),
        (WHOLE["csv"], {"columns": {"u": "speed"}}, "'speed' is no column"),
        (WHOLE["csv"], {"columns": {"u": 9}}, "only 4 columns"),
        (WHOLE["csv"], {"columns": {"p": 1}}, "'p' is unknown"),
        (WHOLE["csv"], {"scale": 0}, "scale must be finite, and not zero"),
        (WHOLE["csv"], {"origin": 1}, "origin must be a list of 2"),
        ("<VTKFile", {"name": "a.vtp"}, "Is it damaged"),
    ],
)
def test_bad_files(folder, text, keys, cause):
    with pytest.raises(sdc.InputError, match=cause):
        samples(folder, text, **keys)


def test_flags_that_reject_most_vectors_name_the_key(folder, caplog):
    text = (INPUTS / "flag-bit-field" / "field.dat").read_text()
    with pytest.raises(sdc.InputError, match=r"all 9 vectors .*columns\.valid"):
        samples(folder, text)
    assert samples(folder, text, columns={"valid": False})[1] == 0
    assert samples(folder, text.replace("65568", "0"))[1] == 8
    assert "columns.valid" in caplog.text


def test_zeros_are_masked_vectors_unless_they_are_kept(folder):
    text = WHOLE["csv"] + "0.1,0.1,0,-0.0\n" * 9
    assert samples(folder, text) == (ROWS.tolist(), 9)
    assert len(samples(folder, text, zeros="keep")[0]) == 18
    with pytest.raises(sdc.InputError, match=r'all 9 valid .* exactly zero.*zeros = "keep"'):
        samples(folder, "x,y,u,v\n" + rows("{x},{y},0,0"))


@pytest.mark.parametrize(
    ("first", "keys", "count"), [(1, {}, 1), (1, {"zeros": "keep"}, 3), (0, {}, 3)]
)
def test_zeros_in_arrays(first, keys, count):
    term = sdc.Measurements(ROWS[:3, :2], [[first, np.nan], [0, np.nan], [0, np.nan]], **keys)
    assert len(problem(objective=term).statement.measured_terms[0].samples.points) == count


def test_scale_and_origin_and_a_mirror(folder):
    found, _ = samples(folder, WHOLE["csv"], scale=(2, -2), origin=(1, 5), velocity_scale=10)
    assert found == (ROWS * [2, -2, 10, -10] + [1, 5, 0, 0]).tolist()


def headed(header):
    return f"{header}\n{rows(PLAIN)}"


@pytest.mark.parametrize(
    ("text", "scale", "factor"),
    [
        (headed("x [mm],y [mm],u [mm/s],v [mm/s]"), 1e-3, 1e-3),
        (headed("x [mm],y [mm],u [mm/s],v [mm/s]"), None, 1),
        (headed("x [mm],y [mm],u [m/s],v [m/s]"), 1e-3, 1),
        (headed("x [mm],y [mm],u [m/s],v [m/s]"), None, 1e3),
        (headed("x (m),y (m),u (cm/s),v (cm/s)"), 1e3, 10),
        (headed("X [ mm ],Y [ mm ],Velocity u [ m s^-1 ],Velocity v [ m s^-1 ]"), 0.1, 100),
        (headed("x/µm,y/µm,u/(mm s⁻¹),v/(mm s⁻¹)"), 1e-6, 1e-3),
        (headed("x_mm,y_mm,u_mm_per_ms,v_mm_per_ms"), 1e-3, 1),
        (headed("x [in],y [in],u [ft/min],v [ft/min]"), None, 0.2),
        (headed("x [px],y [px],u [px/s],v [px/s]"), 1e-4, 1e-4),
        (headed("x [-],y [-],u [-],v [-]"), 2, 1),
        (headed("x [mm],y [mm],u,v"), 1e-3, 1),
        (headed("% Length unit,mm\n% x,y,u (m/s),v (m/s)"), None, 1e3),
        (WHOLE["units row"], 1e-3, 1e-3),
        (WHOLE["spaces"], None, 1e3),
        (headed('VARIABLES="X mm", "Y mm", "U m/s", "V m/s" ZONE I=9, F=POINT'), None, 1e3),
        (headed("# x [m] y [m] u [mm/s] v [mm/s]\nVARIABLES = x, y, u, v\nZONE I=9"), None, 1e-3),
        (headed('#DaVis 8 2D-vector 8 3 3 "position" "mm" "velocity" "m/s"'), None, 1e3),
    ],
)
def test_speeds_are_converted_to_the_meshs_length_per_second(folder, text, scale, factor, caplog):
    found, _ = samples(folder, text, scale=scale)
    assert np.array(found)[:, 2:] == pytest.approx(factor * ROWS[:, 2:], rel=1e-12)
    assert not caplog.text


@pytest.mark.parametrize(
    ("header", "scale"),
    [
        ("x [px],y [px],u [px/frame],v [px/frame]", 1e-4),
        ("x,y,u [px/frame],v [px/frame]", None),
        ("x [px],y [px],u [m/s],v [m/s]", 1e-4),
        ("x [mm],y [mm],u [mm/frame],v [mm/frame]", None),
        ("x [mm],y [mm],u [mm],v [mm]", None),
        ("x [mm],y [mm],u [knots],v [knots]", None),
        ("x [mm],y [cm],u [m/s],v [m/s]", 1e-3),
    ],
)
def test_units_that_cannot_be_converted_need_a_factor(folder, header, scale):
    with pytest.raises(sdc.InputError, match=r"u in .*velocity_scale"):
        samples(folder, headed(header), scale=scale)
    found, _ = samples(folder, headed(header), scale=scale, velocity_scale=2)
    assert np.array(found)[:, 2:].tolist() == (2 * ROWS[:, 2:]).tolist()


@pytest.mark.parametrize("key", ["scale", "velocity_scale"])
def test_a_factor_against_the_header_gets_a_notice(key, folder, caplog):
    samples(folder, WITH_A_GAP["dantec"], scale=1e-3, velocity_scale=1)
    assert not caplog.text
    samples(folder, WITH_A_GAP["dantec"], **{key: 1})
    assert "x in mm" in caplog.text and "velocity_scale" in caplog.text


def test_a_light_sheet_in_any_plane(folder):
    (folder / "sheet.csv").write_text(WHOLE["csv"])
    found = read_vectors(folder / "sheet.csv", {"z": "y", "w": "v"}, 3)
    assert np.isnan(found.points[:, 1]).all() and np.isnan(found.values[:, 1]).all()
    assert np.c_[found.points[:, ::2], found.values[:, ::2]].tolist() == ROWS.tolist()


def test_size_limits_come_before_reading(folder, monkeypatch):
    monkeypatch.setattr(reading, "decode", lambda *_: pytest.fail("decoded"))
    with pytest.raises(sdc.InputError, match="the limit is 10,000,000"):
        samples(folder, "1\n" * (table.MAX_VECTORS + 2000))
    with pytest.raises(sdc.InputError, match="the limit is 10,000,000"):
        samples(folder, '<ImageData WholeExtent="0 999 0 999 0 999">', name="large.vti")
    with (folder / "piv.txt").open("wb") as file:
        file.truncate(table.MAX_BYTES + 1)
    with pytest.raises(sdc.InputError, match="bytes, and the limit"):
        samples(folder, None)


@pytest.mark.parametrize(("cell", "notice"), [("", "v is empty"), ("0", "v is zero throughout")])
def test_a_column_that_holds_nothing_gets_a_notice(folder, caplog, cell, notice):
    assert samples(folder, "x,y,u,v\n" + rows("{x},{y},{u}," + cell))[1] == 0
    assert notice in caplog.text
