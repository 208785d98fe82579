"""What the definitions of the formats allow, and what is refused by name."""

import netCDF4
import numpy as np
import pytest
import pyvista
from file_contents import sizes, vectors
from helpers import INPUTS
from scipy.spatial import ConvexHull

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.mesh.files import vtk

BOX = [[x, y, z] for z in (0, 3) for x, y in ((0, 0), (1, 0), (1, 2), (0, 2))]
# The corners of each solid, and those of its faces in the order of Abaqus and of Exodus.
SOLIDS = {
    "TETRA": ([[0, 0, 0], [1, 0, 0], [0, 2, 0], [0, 0, 5]], "123 142 243 341", "124 234 143 132"),
    "PYRAMID": ([*BOX[:4], [0.1, 0.3, 3]], "1234 152 253 354 451", "125 235 345 154 1432"),
    "WEDGE": (
        [[0, 0, 0], [1, 0, 0], [0, 2, 0], [0, 0, 3], [2, 0, 3], [0, 4, 3]],
        "123 465 1452 2563 3641",
        "1254 2365 1463 132 456",
    ),
    "HEX": (
        [*BOX[:4], [0, 0, 3], [2, 0, 3], [2, 5, 3], [0, 5, 3]],
        "1234 5876 1562 2673 3784 4851",
        "1265 2376 3487 1584 1432 5678",
    ),
}


def areas(corners, faces):
    rings = [np.array(corners, float)[[int(k) - 1 for k in face]] for face in faces.split()]
    return [np.linalg.norm(np.cross(own, np.roll(own, 1, 0)).sum(axis=0)) / 2 for own in rings]


def table(rows, separator=" "):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def saved(folder, name, text):
    (folder / name).write_text(text)
    return folder / name


@pytest.mark.parametrize("solid", SOLIDS)
def test_abaqus_faces(folder, solid):
    corners, faces, _ = SOLIDS[solid]
    labels, sides = range(11, 11 + len(corners)), range(1, len(faces.split()) + 1)
    text = "*NODE\n" + table([[k, *own] for k, own in zip(labels, corners)], ", ")
    text += f"*ELEMENT,\n TYPE=DC3D{len(corners)}\n7,\n" + table([labels], ",")
    text += "".join(f"*SURFACE, NAME=s{side}\n7, S{side}\n" for side in sides)
    found = sizes(saved(folder, "a.inp", text))
    assert [found[f"s{side}"] for side in sides] == pytest.approx(areas(corners, faces))


PART = """*Part, name="a strip"
*Node, input=nodes.txt, nset=all
*Element, type=CPE4RH, elset=Fluid
1, 1, 2, 5, 4,
2, 2, 3, 6, 5,
*Nset, nset=floor, generate
1, 3
*End Part
"""
ASSEMBLY = """*Include, input=part.inp
*Assembly, name=A
*Instance, name=flat, part="A Strip"
*End Instance
*Instance, name=upright, part="a strip"
1., 0., 0.
1., 1., 0., 1., 1., 1., 90.
*End Instance
*Elset, elset=far, instance=upright
2
*Elset, elset=both
FAR, flat.fluid
*Nset, nset=tip, elset=far
*Surface, name=end, type=element
far, S2
*Surface, name=free
flat.Fluid,
*Surface, name=start, type=node
flat.1, 1.
flat.4, 1.
*End Assembly
*Step
*Node Output
U,
"""


@pytest.fixture
def strip(folder):
    saved(folder, "nodes.txt", "1\n2, 1\n3, 2.\n4,, 1\n5, 1, 1\n6, .2D1, 1, 0\n")
    return saved(folder, "part.inp", PART)


def test_abaqus_instances_are_placed_and_joined(folder, strip):
    # Shifted to x = 1..3 and turned about (1, 1), the second strip would cover x = 1..2, y = 1..3.
    path = saved(folder, "a.inp", ASSEMBLY)
    found, wanted = (
        sizes(path),
        {"": 4, "end": 1, "free": 5, "start": 1, "region both": 3},
    )
    wanted |= {"upright.floor": 2, "flat.floor": 2, "region Fluid": 4, "region upright.Fluid": 2}
    wanted |= {"tip": 2}  # It has all its nodes without the edge that the smaller "end" has.
    assert {name: found[name] for name in wanted} == pytest.approx(wanted)
    domain = sdc.read_mesh(path)
    assert (domain.pieces, domain.describe_extent()[-7:]) == (1, "(2, 3).")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("*End Part", "*Ngen\n1, 3\n*End Part", r"\*Ngen is not supported"),
        ("nset=all", "system=C", "system=C is not supported"),
        ("*Node,", "*System\n1., 0., 0.\n*Node,", r"\*System is not supported"),
        ("CPE4RH", "U7", "type U7"),
        ("*End Part", "", r"no \*END PART"),
        ("*End Part", "*Elset, elset=a\nb\n*End Part", "ELSET 'b'"),
        ("*End Part", "*Surface, name=a\n1, S5\n*End Part", "side S5 of its surface a"),
        ("*End Part", "*Include, input=part.inp", "includes itself"),
        ("1, 3\n", "1, 99999999999\n", "over 50,000,000 members"),
        ("6, 5,", "7, 5,", "uses node 7"),
    ],
)
def test_abaqus_refusals(folder, strip, old, new, cause):
    with pytest.raises(sdc.InputError, match=cause):
        sdc.read_mesh(saved(folder, strip.name, PART.replace(old, new)))


def exodus(path, corners, kind, sides):
    with netCDF4.Dataset(path, "w", format="NETCDF3_CLASSIC") as file:

        def store(name, values, kind="i4"):
            axes = [file.createDimension(f"{name}{k}", n) for k, n in enumerate(np.shape(values))]
            file.createVariable(name, kind, axes)[:] = values

        file.createDimension("num_dim", len(corners[0]))
        store("eb_prop1", [1])
        store("connect1", [np.arange(len(corners)) + 1])
        file["connect1"].elem_type = kind
        store("ss_prop1", sides)
        for index, side in enumerate(sides, 1):
            store(f"elem_ss{index}", [1])
            store(f"side_ss{index}", [side])
        store("coord", np.transpose(corners), "f8")
    return path


@pytest.mark.parametrize("solid", SOLIDS)
def test_exodus_faces(folder, solid):
    corners, _, faces = SOLIDS[solid]
    sides = list(range(1, len(faces.split()) + 1))
    found = sizes(exodus(folder / "a.e", corners, solid, sides))
    assert [found[str(side)] for side in sides] == pytest.approx(areas(corners, faces))


@pytest.mark.parametrize(
    ("kind", "axes", "first"), [("TRI3", 2, 1), ("tri3", 3, 1), ("TRI3", 3, 3), ("TRISHELL3", 3, 3)]
)
def test_exodus_edges(folder, kind, axes, first):
    corners, sides = np.array([[0, 0, 0], [3, 0, 0], [0, 4, 0]])[:, :axes], first + np.arange(3)
    found = sizes(exodus(folder / "a.e", corners, kind, sides))
    assert [found[str(side)] for side in sides] == pytest.approx([3, 5, 4])


NASTRAN = """SOL 101
CEND
BEGIN BULK
$ Small, large and free fields.
GRID          11              0.      0.      0.
GRID*                 12                           10.-1              0.*A
*A                    0.
grid,13,,1.,.2+1
GRID\t14\t\t0.\t2.
INCLUDE 'top.bdf'
CHEXA          1       7      11      12      13      14      15      16
              17      18
CQUAD4,2,5,11,12,+B
PSOLID         7       1
ENDDATA
""".replace("11,12,+B", "11,12,13,14,,,+B\n+B,,,1.")


def test_nastran_fields(folder):
    saved(folder, "top.bdf", table([["GRID", 15 + k, "", *BOX[4 + k]] for k in range(4)], ","))
    found = sizes(saved(folder, "a.nas", NASTRAN))
    assert found == pytest.approx({"": 6, "5": 2, "region 7": 6})
    for old, new, cause in [("13,,", "13,2,", "GRID 13"), ("CQUAD4", "CQUADX", "card CQUADX")]:
        with pytest.raises(sdc.InputError, match=cause):
            sdc.read_mesh(saved(folder, "a.nas", NASTRAN.replace(old, new)))


TECPLOT = r"""VARIABLES = "X [m]" "Y [m]" "kind"
TEXT X=1, Y=2, T="ZONE 3"
ZONE T="the \"bulk\" cells", NODES=6, ELEMENTS=2, ZONETYPE=FEQuadrilateral
 DATAPACKING=BLOCK, VARLOCATION=([3]=CELLCENTERED), DT=(DOUBLE DOUBLE SINGLE)
 AUXDATA Common.Time="0"
0 1 2 0 1 2
3*0, 3*1.0D0 7 8
1 2 5 4 2 3 6 5
GEOMETRY T=LINE
1 2 0 0 1 1
ZONE T="inlet" N=6 E=1 ZONETYPE=FELINESEG VARSHARELIST=([1-2]=1) PASSIVEVARLIST=[3]
1 4
ZONE T=grid, I=2, J=2
2 0 0 5 0 0
2 1 0 5 1 0
"""


def test_tecplot_zones(folder):
    path = saved(folder, "a.dat", TECPLOT)
    found, wanted = sizes(path), {"": 5, "inlet": 1, "region 7": 1, "region grid": 3}
    assert {name: found[name] for name in wanted} == pytest.approx(wanted)
    assert sdc.read_mesh(path).pieces == 1


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("FEQuadrilateral", "FEPolygon", "FEPOLYGON"),
        ("T=grid", "NV=3", "option NV"),
        ("3*0,", "3000000000*0,", "over 300,000,000 numbers"),
        ("1 4\n", "1 7\n", "node that is not in the file"),
    ],
)
def test_tecplot_refusals(folder, old, new, cause):
    with pytest.raises(sdc.InputError, match=cause):
        sdc.read_mesh(saved(folder, "a.dat", TECPLOT.replace(old, new)))


@pytest.mark.parametrize(
    ("corners", "volume"), [("1 2 3 3 5 5 5 5", 1), ("1 2 3 4 5 5 5 5", 2), ("1 2 3 3 5 6 7 7", 3)]
)
def test_tecplot_bricks_that_repeat_corners(folder, corners, volume):
    text = f"VARIABLES=X,Y,Z\nZONE N=8, E=1, F=FEPOINT, ET=BRICK\n{table(BOX)}{corners}\n"
    assert sizes(saved(folder, "a.tec", text)) == pytest.approx({"": volume})


def test_tecplot_frames_that_share_their_positions(folder):
    text = "VARIABLES=x y u v\nZONE I=2\n0,5 1 2 3\n1,5 1 4 5\nZONE I=2, D=(1,2)\n6 7\n8 9\n"
    rows = [[0.5, 1, 2, 3], [1.5, 1, 4, 5], [0.5, 1, 6, 7], [1.5, 1, 8, 9]]
    assert vectors(saved(folder, "a.dat", text)).tolist() == rows


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.su2", "NDIME= 2\nNCURVES= 1\n", "NCURVES"),
        ("a.su2", "NDIME= 2\nNELEM= 1\n7 0 1 2 3 4\nNPOIN= 0\nNMARK= 0\n", "number 7"),
        ("a.vol", "mesh3d\npolygons\n0\nendmesh\n", "polygons"),
        ("a.mesh", "Dimension 2\nPolygons 1\n1 1\nEnd\n", "Polygons"),
        ("a.h5", "", "DOLFIN.*XDMFFile"),
        ("a.mphtxt", "", "COMSOL.*NASTRAN"),
        ("a.foam", "", "OpenFOAM.*foamToVTK"),
    ],
)
def test_what_is_not_read_is_named(folder, name, text, cause):
    with pytest.raises(sdc.InputError, match=cause):
        sdc.read_mesh(saved(folder, name, text))


@pytest.mark.parametrize("part", [".", "constant", "constant/polyMesh", "constant/polyMesh/faces"])
def test_any_path_to_an_openfoam_mesh_is_named(folder, part):
    (folder / "constant" / "polyMesh").mkdir(parents=True)
    saved(folder, "constant/polyMesh/faces", "FoamFile {}")
    with pytest.raises(sdc.InputError, match=r"OpenFOAM.*foamToVTK"):
        sdc.read_mesh(folder / part)


def test_blanked_cells_are_no_part_of_a_mesh_or_of_measurements(folder):
    image = pyvista.ImageData(dimensions=(4, 2, 1))
    image.cell_data["vtkGhostType"] = np.array([0, 0, 32], dtype=np.uint8)
    image.point_data["U"] = np.ones((8, 3))
    image.save(folder / "a.vti")
    assert sizes(folder / "a.vti") == {"": 2}
    assert vectors(folder / "a.vti")[:, 0].tolist() == [0, 1, 2, 0, 1, 2]


def test_cells_with_a_blanked_point_are_no_measurements(folder):
    grid = pyvista.ImageData(dimensions=(4, 2, 1)).cast_to_structured_grid()
    grid.point_data["vtkGhostType"] = np.array([2] + [0] * 7, dtype=np.uint8)
    grid.cell_data["velocity"] = np.arange(9.0).reshape(3, 3)
    grid.save(folder / "a.vts")
    assert vectors(folder / "a.vts").tolist() == [[1.5, 0.5, 3, 4], [2.5, 0.5, 6, 7]]


@pytest.mark.parametrize("name", ["plane-face.vol", "packed.vol.gz"])
def test_netgen_names_the_edges_of_a_plane_face_and_may_compress(name):
    assert set(sdc.read_mesh(INPUTS / "netgen" / name).boundaries) == {
        "wall",
        "inlet",
        "outlet",
        "cyl",
    }


@pytest.mark.parametrize(
    ("solid", "code", "nodes"),
    [("PYRAMID", 39, 13), ("WEDGE", 40, 15), ("WEDGE", 41, 18)]
    + [("HEX", 48 + k, nodes) for k, nodes in enumerate([20, 24, 27])],
)
def test_quadratic_solids_in_a_mixed_xdmf_topology(folder, solid, code, nodes):
    corners = SOLIDS[solid][0]
    points = corners + [[0, 0, 0]] * (nodes - len(corners))
    text = f"""<Xdmf><Domain><Grid><Topology TopologyType="Mixed">
        <DataItem Dimensions="{nodes + 1}">{table([[code, *range(nodes)]])}</DataItem></Topology>
        <Geometry><DataItem Dimensions="{nodes} 3">{table(points)}</DataItem></Geometry>
        </Grid></Domain></Xdmf>"""
    volume = ConvexHull(corners).volume
    assert sizes(saved(folder, "a.xdmf", text)) == pytest.approx({"": volume})


def test_a_vtk_mesh_needs_no_attribute_that_pyvista_has_dropped(folder, monkeypatch):
    pyvista.ImageData(dimensions=(4, 2, 1)).save(folder / "a.vti")
    monkeypatch.delattr(pyvista.UnstructuredGrid, "offset", raising=False)
    monkeypatch.setattr(vtk, "apart", lambda read, path, *_: read(path))
    assert sizes(folder / "a.vti") == {"": 3}


def test_netgen_edges_in_two_lines(folder):
    text = (
        "mesh3d\ndimension\n2\ngeomtype\n0\nsurfaceelements\n1\n2 1 0 0 3 1 2 3\n"
        "surf1 surf2 p1 p2\nedgesegmentsgi2\n2\n"
        "7 0 1 2\n-1 -1 1 0 1 0 1 1\n8 0 3 1\n-1 -1 1 0 2 0 2 1\n"
        "points\n3\n0 0 0\n4 0 0\n0 3 0\nendmesh\n"
    )
    assert sizes(saved(folder, "a.vol", text)) == pytest.approx(
        {"": 6, "region 1": 6, "7": 4, "8": 3}
    )


def test_a_tag_may_go_by_its_array_though_no_other_array_has_tags():
    volume, skin = (INPUTS / "simvascular-ids" / f"box3.{end}" for end in ("vtu", "exterior.vtu"))
    sides = {"ModelFaceID:2": sdc.Velocity(inflow=1), "ModelFaceID:3": sdc.Outflow()}
    domain = sdc.read_mesh(volume, facets=skin)
    flow = sdc.solve(sdc.Problem(domain, boundaries=sides | {"ModelFaceID:1": sdc.Wall()}))
    assert flow.flux["ModelFaceID:3"] == pytest.approx(1)


def test_a_named_su2_marker_takes_no_number_that_another_has(folder):
    square = "NDIME= 2\nNELEM= 2\n5 0 1 2\n5 0 2 3\nNPOIN= 4\n0 0\n1 0\n1 1\n0 1\nNMARK= 2\n"
    marker = "MARKER_TAG= {}\nMARKER_ELEMS= 1\n3 {}\n".format
    text = square + marker("inlet", "3 0") + marker(1, "1 2")
    groups = sdc.read_mesh(saved(folder, "a.su2", text)).boundary_groups
    assert {(group.name, group.number) for group in groups} >= {("inlet", 2), (None, 1)}
