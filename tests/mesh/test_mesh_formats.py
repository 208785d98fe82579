"""One mesh in every format gives one objective, by its tags and by position."""

import sys
from dataclasses import replace

import pytest
from helpers import COMM, INPUTS, needs_gmsh, problem
from mesh_writers import (
    MESH,
    NAMES,
    dolfin_xml,
    exodus,
    freefem,
    legacy_xdmf,
    node_sets,
    with_gmsh,
    with_meshio,
    with_paraview,
)

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.cli.mesh_report import describe_groups
from stokes_dirichlet_control.mesh.triangulation import build_domain
from stokes_dirichlet_control.support.parallel import on_root

WHERE = ["x < 1e-6", "x > 1 - 1e-6", "y < 1e-6", "otherwise"]
CONDITIONS = [sdc.Velocity(("y*(1 - y)", 0)), sdc.Outflow(), sdc.Control(), sdc.Wall()]


def objective(domain, names, east, where=(None,) * 4, **changes):
    boundaries = {n: replace(c, where=w) for n, c, w in zip(names, CONDITIONS, where)}
    tracking = sdc.Tracking((1, "x"), region=east)
    return sdc.solve(
        problem(domain, boundaries=boundaries, objective=tracking, **changes)
    ).objective


def by_position(domain):
    return objective(domain, "abcd", "e", WHERE, regions={"e": "x > 0.5"})


@pytest.fixture(scope="module")
def expected():
    return pytest.approx(by_position(build_domain(COMM, lambda: MESH)), rel=1e-11)


NUMBERED, NAMED = ((1, 2, 3, 4), 6), (NAMES, "east")
FILES = [
    *((f"mesh.{end}", with_meshio, NUMBERED) for end in ("xdmf", "vtu", "vtk", "med", "vol")),
    *((f"mesh.{end}", with_meshio, NUMBERED) for end in ("mesh", "meshb")),
    ("paraview.xmf", with_paraview, NUMBERED),
    ("blocks.xmf", lambda path: with_paraview(path, blocks=True), NUMBERED),
    ("legacy.xdmf", legacy_xdmf, NUMBERED),
    ("mesh.xml.gz", lambda path: dolfin_xml(path, "inside"), NUMBERED),
    ("mesh.xml", lambda path: dolfin_xml(path, "sorted"), NUMBERED),
    ("mesh.xml", lambda path: dolfin_xml(path, "as met"), NUMBERED),
    ("freefem.msh", freefem, NUMBERED),
    ("mesh.exo", exodus, (NAMES, 6)),
    ("nodes.inp", node_sets, NAMED),
    *(
        pytest.param(f"gmsh.{end}", with_gmsh, groups, marks=needs_gmsh)
        for groups, ends in [(NAMED, "inp med unv cgns"), (NUMBERED, "msh1 vtk mesh")]
        for end in ends.split()
    ),
    pytest.param("gmsh.su2", with_gmsh, (NAMES, None), marks=needs_gmsh),
]


@pytest.mark.parametrize(
    ("name", "write", "groups"), FILES, ids=lambda v: v if isinstance(v, str) else ""
)
def test_each_format_gives_the_same_objective(folder, expected, name, write, groups):
    on_root(COMM, lambda: write(folder / name))
    domain, (names, east) = sdc.read_mesh(folder / name), groups
    assert by_position(domain) == expected
    assert objective(domain, names, east or "e", regions={"e": "x > 0.5"}) == expected
    assert not any(name.startswith("-") for name in domain.boundaries)


@pytest.mark.parametrize("ending", ["vtu", "mesh", "inp", "su2", "med", "exo", "xml", "xdmf"])
def test_a_damaged_file_is_refused(folder, ending):
    on_root(COMM, lambda: (folder / f"a.{ending}").write_text("nonsense\n"))
    with pytest.raises(sdc.InputError, match=f"Cannot use the mesh .*a.{ending}"):
        sdc.read_mesh(folder / f"a.{ending}")


def test_a_missing_library_is_named(folder, monkeypatch):
    on_root(COMM, lambda: with_meshio(folder / "a.vtu"))
    monkeypatch.setitem(sys.modules, "pyvista", None)
    with pytest.raises(sdc.InputError, match='needs pyvista, from the extra "meshio"'):
        sdc.read_mesh(folder / "a.vtu")
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(sdc.InputError, match="needs a working h5py"):
        sdc.read_mesh(INPUTS / "untagged" / "tri.xdmf")


@pytest.mark.parametrize(
    ("name", "facets", "cells", "groups"),
    [
        ("flat", None, 2, []),
        ("two-blocks", None, 4, ["region   a: 2 cells, area 1", "region   b: 2 cells, area 1"]),
        ("same-names", None, 8, ["boundary 7: 2 edges, length 1", "region   3: 4 cells, area 0.5"]),
        ("only_mesh", "only_tags", 8, ["boundary 7: 2 edges, length 1"]),
    ],
)
def test_layouts_of_xdmf(name, facets, cells, groups):
    folder = INPUTS / "xdmf"
    domain = sdc.read_mesh(folder / f"{name}.xdmf", facets=facets and folder / f"{facets}.xdmf")
    assert (domain.cells, domain.pieces, describe_groups(domain)) == (cells, 1, groups)


def test_two_sets_of_one_dimension_and_one_name_both_stay(folder):
    text = (INPUTS / "xdmf" / "same-names.xdmf").read_text()
    start = text.index('<Grid Name="mesh_tags"')
    again = text[start : text.index("</Grid>", start) + 7].replace("4 6\n6 8", "0 1\n1 2")
    on_root(COMM, lambda: (folder / "a.xdmf").write_text(text[:start] + again + text[start:]))
    assert sdc.read_mesh(folder / "a.xdmf").boundaries == ["mesh_tags-1:7", "mesh_tags-2:7"]
