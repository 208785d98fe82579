"""Meshes as Gmsh, meshio and DOLFINx write them, and as people get them wrong."""

import dolfinx.io
import dolfinx.mesh
import meshio
import pytest
from helpers import CASES, COMM, INPUTS, needs_gmsh, problem
from hypothesis import given, settings
from hypothesis import strategies as st
from mesh_writers import gmsh, write

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.cli.mesh_report import describe_groups
from stokes_dirichlet_control.support.parallel import on_root

TWO_ROOMS = """
Point(1) = {0, 0, 3, 0.5}; Point(2) = {1, 0, 3, 0.5}; Point(3) = {2, 0, 3, 0.5};
Point(4) = {2, 1, 3, 0.5}; Point(5) = {1, 1, 3, 0.5}; Point(6) = {0, 1, 3, 0.5};
Point(7) = {9, 9, 9};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 5};
Line(5) = {5, 6}; Line(6) = {6, 1}; Line(7) = {2, 5};
Curve Loop(1) = {1, 7, 5, 6}; Plane Surface(1) = {1};
Curve Loop(2) = {7, -4, -3, -2}; Plane Surface(2) = {2};  // Clockwise.
Transfinite Curve{:} = 3; Transfinite Surface{:};
Physical Point("probe", 1) = {7};
Physical Curve("côté gauche", 1) = {6};
Physical Curve("walls", 2) = {1, 2, 4, 5};
Physical Curve("floor", 3) = {1, 2};
Physical Curve(4) = {3};
Physical Curve("west", 5) = {7};
"""
SURFACES = 'Physical Surface("west", 1) = {1}; Physical Surface("both", 2) = {1, 2};'
GROUPS = [
    "boundary côté gauche (1): 2 edges, length 1",
    "boundary walls (2): 8 edges, length 4",
    "boundary floor (3): 4 edges, length 2",
    "boundary 4: 2 edges, length 1",
    "boundary west (5): 0 edges, length 0, and 2 edges inside the mesh",
    "region   west (1): 8 cells, area 1",
    "region   both (2): 16 cells, area 2",
]


@needs_gmsh
@pytest.mark.parametrize("cells", ["", "Mesh.ElementOrder = 2; Recombine Surface{2};"])
@pytest.mark.parametrize(
    "options",
    [
        *("msh22", "msh22 -bin", "msh22 -save_parametric", "msh22 -bin -save_parametric"),
        *("msh22 -part 3", "msh3", "msh3 -bin -save_parametric", "msh40", "msh40 -save_parametric"),
        *(
            "msh41",
            "msh41 -bin -save_parametric",
            "msh41 -part 3 -part_ghosts",
            "msh41 -bin -part 2",
        ),
    ],
)
def test_gmsh_formats(folder, options, cells, caplog):
    script = TWO_ROOMS + SURFACES + cells
    domain = sdc.read_mesh(gmsh(folder, script, f"-2 -format {options}"))
    assert describe_groups(domain) == GROUPS
    notices = "replaced by straight" in caplog.text and "quadrilaterals" in caplog.text
    assert COMM.rank > 0 or notices == bool(cells)


@pytest.mark.mpi
@needs_gmsh
def test_overlapping_groups_and_one_region(folder):
    path = gmsh(folder, TWO_ROOMS + SURFACES)
    conditions = {"Côté Gauche": sdc.Control(), "walls": sdc.Wall(), "floor": sdc.Wall()}
    with pytest.raises(sdc.InputError, match=r"boundary\.west: the group has no edge"):
        problem(sdc.read_mesh(path), boundaries=conditions | {4: sdc.Outflow(), "west": sdc.Wall()})
    west = problem(
        sdc.read_mesh(path, region="west"), boundaries=conditions | {"west": sdc.Outflow()}
    )
    *_, last = sdc.adapt(west, max_levels=3)
    assert west.domain.cells == 8
    assert last.solution.flux["west"] == pytest.approx(-last.solution.flux["Côté Gauche"])
    assert last.solution.flux["west"] > 0.1
    assert last.solution.force["floor"] != (0, 0)


@needs_gmsh
def test_script_without_a_surface_group(folder):
    assert describe_groups(sdc.read_mesh(write(folder / "rooms.geo", TWO_ROOMS))) == GROUPS[:5]
    with pytest.raises(sdc.InputError, match="add a Physical Surface"):
        sdc.read_mesh(gmsh(folder, TWO_ROOMS))
    with pytest.raises(sdc.InputError, match="Gmsh could not mesh it"):
        sdc.read_mesh(write(folder / "broken.geo", "Line(1) = {"))


@needs_gmsh
def test_volume_mesh(folder):
    box = 'SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 1, 2, 3}; Physical Surface("all") = {1:6};'
    assert describe_groups(sdc.read_mesh(write(folder / "a.geo", box)))[0].endswith("area 22")
    with pytest.raises(sdc.InputError, match="add a Physical Volume"):
        sdc.read_mesh(gmsh(folder, box, "-3"))


def msh(nodes, elements):
    rows = [f"{i} {element}" for i, element in enumerate(elements, 1)]
    parts = [
        "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes",
        len(nodes),
        *nodes,
        "$EndNodes\n$Elements",
    ]
    return "\r\n".join(map(str, [*parts, len(rows), *rows, "$EndElements"]))


NODES = ["70 0 0 0", "20 1 0 0", "900 1 1 0", "40 0 1 0", "5 2 2 0", "6 2 1 0"]


def test_gaps_unused_nodes_and_a_quadrilateral_that_is_not_convex(folder):
    nodes = [*NODES[:2], "900 0.1 0.1 0", *NODES[3:]]
    domain = sdc.read_mesh(
        write(folder / "a.msh", msh(nodes, ["3 1 7 20 900 40 70", "1 1 1 70 20"]))
    )
    assert describe_groups(domain) == [
        "boundary 1: 1 edges, length 1",
        "region   7: 2 cells, area 0.1",
    ]
    with pytest.raises(sdc.InputError, match=r"edge from \(0, 0\) to \(0, 1\) .* in no group"):
        problem(domain, boundaries={1: sdc.Control()})


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("text", "message"),
    [
        (msh(NODES, ["2 0 70 900 5"]), r"degenerate cell.*\(0, 0\), \(1, 1\), \(2, 2\)"),
        (
            msh(NODES, ["2 0 70 20 900", "2 0 70 20 40"]),
            r"overlap at the edge \(0, 0\) to \(1, 0\)",
        ),
        (msh(NODES, ["2 0 70 20 900", "2 0 900 5 6"]), r"touch only in the point \(1, 1\)"),
        (msh(NODES, ["2 0 70 20 33"]), "uses node 33"),
        (msh([*NODES, "7 0 1 1"], ["2 0 70 20 7"]), "plane of constant z"),
        (msh(NODES, ["2 0 70 20 900"])[:-20], "cut short"),
        (msh(NODES, ["2 0 70 20"]), "damaged"),
        (msh(NODES, ["2 0 70 20 900"]).replace("2.2", "5"), "Save it as 2.2 or 4.1"),
        ("hello", "not a complete MSH file"),
    ],
    ids=lambda value: value[:16],
)
def test_bad_mesh(folder, text, message):
    with pytest.raises(sdc.InputError, match=message):
        sdc.read_mesh(write(folder / "a.msh", text))


def channel_objective(domain):
    case = sdc.read_problem(CASES / "channel" / "case.toml")
    boundaries = dict(zip((1, 2, 3, 4), case.boundaries.values()))
    objective = sdc.Tracking(("2*y", 0), region=102)
    changes = {"viscosity": 0.1, "force": case.force, "regularization": case.regularization}
    return sdc.solve(
        problem(domain, boundaries=boundaries, objective=objective, element=case.element, **changes)
    ).objective


@pytest.mark.parametrize(
    ("layout", "data_format"),
    [("mixed", "HDF"), ("mixed", "XML"), ("mixed", "Binary"), ("two files", "HDF"), ("msh", None)],
)
def test_files_from_meshio(folder, layout, data_format):
    def convert():
        mesh = meshio.read(CASES / "channel" / "mesh.msh")
        if layout == "msh":
            return meshio.write(folder / "mesh.msh", mesh, "gmsh22", binary=True)
        if layout == "mixed":
            return meshio.write(folder / "mesh.xdmf", mesh, data_format=data_format)
        for name, kind in (("mesh", "triangle"), ("edges", "line")):
            tags = {"name_to_read": [mesh.get_cell_data("gmsh:physical", kind)]}
            part = meshio.Mesh(
                mesh.points[:, :2], {kind: mesh.get_cells_type(kind)}, cell_data=tags
            )
            meshio.write(folder / f"{name}.xdmf", part)

    on_root(COMM, convert)
    facets = folder / "edges.xdmf" if layout == "two files" else None
    domain = sdc.read_mesh(folder / ("mesh.msh" if layout == "msh" else "mesh.xdmf"), facets=facets)
    assert channel_objective(domain) == pytest.approx(0.20580089649240257, rel=1e-9)


@pytest.mark.mpi
@pytest.mark.parametrize("shape", ["triangle", "quadrilateral"])
def test_xdmf_from_dolfinx(folder, shape):
    mesh = dolfinx.mesh.create_unit_square(COMM, 4, 4, dolfinx.mesh.CellType[shape])
    mesh.topology.create_connectivity(1, 2)
    with dolfinx.io.XDMFFile(COMM, folder / "mesh.xdmf", "w") as file:
        file.write_mesh(mesh)
        for dim, inside in ((1, lambda x: x[0] == 0), (2, lambda x: x[0] <= 0.25)):
            tags = dolfinx.mesh.meshtags(
                mesh, dim, dolfinx.mesh.locate_entities(mesh, dim, inside), 7
            )
            tags.name = f"tags{dim}"
            file.write_meshtags(tags, mesh.geometry)
    domain = sdc.read_mesh(folder / "mesh.xdmf")
    assert domain.cells == 32
    assert describe_groups(domain) == [
        "boundary 7: 4 edges, length 1",
        "region   7: 8 cells, area 0.25",
    ]


@settings(max_examples=300)
@given(st.integers(0, 3700), st.integers(0, 9), st.text("0123456789-.e$ \n", max_size=12))
def test_any_damage_gives_a_mesh_or_the_input_error(tmp_path_factory, start, length, noise):
    text = (CASES / "tight" / "mesh.msh").read_text()
    path = write(
        tmp_path_factory.getbasetemp() / "a.msh", text[:start] + noise + text[start + length :]
    )
    try:
        assert sdc.read_mesh(path).cells > 0
    except sdc.InputError as error:
        assert "mesh" in str(error)


@needs_gmsh
@pytest.mark.parametrize(
    "script",
    [
        "Mesh.MshFileVersion = 2.2;",
        "Mesh.MshFileVersion = 2.2; Mesh.SaveAll = 1;",
        "Mesh.ElementOrder = 7; Mesh.Binary = 1;",
        "Mesh 2; /* Exit; */ Exit; this is never read",
        "Mesh 2; PartitionMesh 3;",
        "Mesh.Format = 16;",
    ],
)
def test_scripts_with_settings_and_commands(folder, script):
    write(folder / "rooms.geo", TWO_ROOMS + SURFACES + "\n")
    path = write(folder / "main.geo", f'Include "rooms.geo";\n{script}\n')
    assert describe_groups(sdc.read_mesh(path)) == GROUPS
    assert {own.name for own in folder.iterdir()} == {"rooms.geo", "main.geo"}


@needs_gmsh
def test_a_script_gives_the_mesh_that_gmsh_saves(folder):
    spare = sdc.read_mesh(INPUTS / "gmsh" / "spare-surface.geo")
    assert (spare.cells, spare.boundaries) == (14, ["inlet", "walls", "out"])
    refined = write(folder / "a.geo", TWO_ROOMS + SURFACES + "Mesh 2; RefineMesh;")
    assert sdc.read_mesh(refined).cells == 64


@needs_gmsh
def test_one_partition_of_several_is_refused(folder):
    gmsh(folder, TWO_ROOMS + SURFACES, "-2 -part 2 -part_split")
    with pytest.raises(sdc.InputError, match="one of 2 partitions"):
        sdc.read_mesh(folder / "out_1.msh")


def test_repeated_sections():
    domain = sdc.read_mesh(INPUTS / "gmsh" / "repeated-sections.msh")
    assert (domain.cells, domain.boundaries) == (14, ["inlet", "walls", "out"])


def test_groups_that_save_all_has_emptied(caplog):
    domain = sdc.read_mesh(INPUTS / "gmsh" / "save-all.msh")
    assert COMM.rank > 0 or "Mesh.SaveAll" in caplog.text
    with pytest.raises(sdc.InputError, match=r"boundary\.inlet: .*Mesh\.SaveAll"):
        problem(domain, boundaries={"inlet": sdc.Control()})
