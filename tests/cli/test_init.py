"""What `init` proposes."""

import tomllib

import meshio
import numpy as np
import pytest
import pyvista
from file_contents import sizes
from helpers import CASES, INPUTS, rotation
from mesh_writers import block

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.cli import main
from stokes_dirichlet_control.examples.meshing import arc, boxes, polyline, squares, unstructured
from stokes_dirichlet_control.mesh.triangulation import outer_facets


@pytest.fixture
def init(folder, capsys):
    """The proposed boundary tables and the notes. The file is left as case.toml."""

    def run(mesh, *options):
        if isinstance(mesh, tuple):
            meshio.write(
                folder / "mesh.vtu",
                meshio.Mesh(mesh[0], [({3: "triangle", 4: "tetra"}[mesh[1].shape[1]], mesh[1])]),
            )
            mesh = folder / "mesh.vtu"
        status, printed = main(["init", str(mesh), *map(str, options)]), capsys.readouterr()
        (folder / "case.toml").write_text(printed.out)
        return tomllib.loads(printed.out)["boundary"] if status == 0 else None, printed.err

    return run


def part_lengths(folder):
    case = sdc.read_problem(folder / "case.toml")
    assert sdc.solve(case).optimality < 1e-8
    edges = case.domain.facets()
    return {
        p.name: edges.area[np.isin(edges.label, p.group.labels)].sum() for p in case.statement.parts
    }


def test_an_untagged_mesh_gets_its_sides(init, folder):
    _, notes = init(INPUTS / "untagged" / "tri.xdmf")
    assert part_lengths(folder) == pytest.approx({"left": 1, "right": 1, "bottom": 2, "top": 2})
    assert "in no group" in notes


@pytest.mark.parametrize(("degrees", "scale"), [(0, 1), (33, 1e-5)])
def test_parts_are_split_at_corners(init, folder, degrees, scale):
    points, triangles = squares(4, -1, lambda x, y: (x < 0) | (y > 0))
    init((scale * points @ rotation(degrees), triangles))
    assert sorted(part_lengths(folder).values()) == pytest.approx(scale * np.r_[1, 1, 1, 1, 2, 2])


@pytest.mark.parametrize(("count", "name"), [(1, "hole_1"), (6, "rest")])
def test_round_holes_need_no_key(init, folder, count, name):
    lines = [arc((1 + i, 1), 0.3, (0, 2 * np.pi), 0.2) for i in range(count)]
    lines.append(polyline([(0, 0), (7, 0), (7, 2), (0, 2), (0, 0)], 0.2))

    def inside(x, y):
        return (np.hypot(x - np.round(x).clip(1, count), y - 1) > 0.3) & (x < 7)

    parts, _ = init(unstructured(lines, inside, 0.2))
    assert not any("curve" in part for part in parts.values())
    assert part_lengths(folder)[name] == pytest.approx(count * 0.6 * np.pi, rel=0.02)


def test_walls_are_never_taken_for_the_control(init):
    parts, notes = init(INPUTS / "gmsh" / "repeated-sections.msh")
    assert parts["walls"]["type"] == "wall"
    parts, notes = init(CASES / "closed" / "mesh.msh")
    assert (parts["walls"]["type"], parts["actuator"]["type"], notes) == ("wall", "control", "")


def test_with_no_likely_control_the_user_is_asked(init, folder):
    text = (CASES / "channel" / "mesh.msh").read_text().replace("actuator", "Upper Wall")
    (folder / "a.msh").write_text(text)
    parts, notes = init(folder / "a.msh")
    assert [part["type"] for part in parts.values()] == ["velocity", "wall", "outflow", "wall"]
    assert "No group looks like a control" in notes


def test_unjoined_surfaces_are_not_walled_off(init):
    (left, cells), (right, _) = block(2), block(2, at=(1, 0))
    parts, notes = init((np.r_[left, right], np.r_[cells, cells + len(left)]))
    assert (parts, "touch unjoined at (1, " in notes) == (None, True)


def test_an_untagged_volume_gets_its_sides_and_its_holes(init, folder):
    def around_a_hole(x, y, z):
        return np.abs([x - 1.5, y - 1.5, z - 1.5]).max(axis=0) > 0.5

    init(boxes([np.arange(5.0), np.arange(4.0), np.arange(4.0)], around_a_hole))
    sides = {"left": 9, "right": 9, "hole_1": 6} | dict.fromkeys(
        ["front", "back", "bottom", "top"], 12
    )
    assert part_lengths(folder) == pytest.approx(sides)


def passes_check(folder):
    return main(["check", str(folder / "case.toml")]) == 0


def test_the_numbers_of_simvascular_are_no_groups(init, folder):
    volume, skin = (INPUTS / "simvascular-ids" / f"box3.{end}" for end in ("vtu", "exterior.vtp"))
    assert sizes(volume, facets=skin) == pytest.approx({"": 1, "1": 4, "2": 1, "3": 1})
    assert list(init(volume, "--facets", skin)[0]) == ["1", "2", "3"]
    assert passes_check(folder)


def test_a_mesh_with_many_groups_gets_a_short_file(init, folder):
    points, cells = squares(40)
    rim = outer_facets(cells)
    grid = pyvista.UnstructuredGrid({3: rim, 5: cells}, np.pad(points, ((0, 0), (0, 1))))
    grid.cell_data["counter"] = np.arange(grid.n_cells)
    grid.cell_data["patch"] = np.arange(grid.n_cells) // 3
    grid.save(folder / "a.vtu")
    assert sorted(init(folder / "a.vtu")[0]) == ["bottom", "left", "right", "top"]
    text = (folder / "case.toml").read_text()
    assert len(text) < 8000 and "counter" not in text and passes_check(folder)


def test_groups_of_one_name_are_one_part(init, folder):
    parts, _ = init(INPUTS / "formats" / "netgen-one-name" / "mesh.vol")
    assert list(parts) == ["inlet", "outlet", "walls"] and passes_check(folder)


@pytest.mark.parametrize(
    ("old", "new"), [("\toutlet", "\twalls"), ("3\twalls", "3\tinlet")], ids=["closed", "bent"]
)
def test_a_guess_that_check_would_refuse_is_left_a_wall(init, folder, old, new):
    text = (INPUTS / "formats" / "netgen-one-name" / "mesh.vol").read_text()
    (folder / "a.vol").write_text(text.replace(old, new))
    parts, notes = init(folder / "a.vol")
    assert parts["inlet"] == {"type": "wall"} and "inlet is left a plain wall" in notes
    assert passes_check(folder)
