"""Plain problem files with no optional key, against exact and published values.

    python benchmarks/plain_files.py [NAME ...]

Each is solved on a mesh of a kind that users make, and then refined for its quantities. The errors
and bars are relative, on the first level and on the last. The last column must be at least 1.
"""

import logging
import sys
import tempfile
from dataclasses import dataclass, replace
from math import log, pi, sqrt, tanh
from pathlib import Path

import numpy as np

import stokes_dirichlet_control as sdc


@dataclass(frozen=True)
class Plain:
    """A Gmsh script, a problem file, and the true quantities, which may be off by `doubt`."""

    script: str
    keys: str
    truths: dict[str, float]
    doubt: float = 0.0


def polygon(corners: list[tuple[float, float]], size: float = 1.0) -> str:
    """Its curves are numbered from the first corner on."""
    count = len(corners)
    points = [f"Point({k + 1}) = {{{x}, {y}, 0, {size}}};" for k, (x, y) in enumerate(corners)]
    lines = [f"Line({k + 1}) = {{{k + 1}, {(k + 1) % count + 1}}};" for k in range(count)]
    return "\n".join([*points, *lines, f"Curve Loop(1) = {{1:{count}}}; Plane Surface(1) = {{1}};"])


def grid(length: float, height: float, along: str, across: str, floor: float = 0) -> str:
    """A structured rectangle, with these nodes along it and across it."""
    outline = polygon([(0, floor), (length, floor), (length, height), (0, height)])
    return (
        f"{outline} Transfinite Curve{{1, -3}} = {along}; Transfinite Curve{{2, -4}} = {across};"
        "Transfinite Surface{1};"
    )


def prism(sides: int, length: float, size: float) -> str:
    """Along z, over a regular polygon whose corners are at the radius 1."""
    corners = [(np.cos(2 * pi * k / sides), np.sin(2 * pi * k / sides)) for k in range(sides)]
    return polygon(corners, size) + f"Extrude{{0, 0, {length}}}{{Surface{{1}}; Layers{{2}};}}"


def through(length: float, inlet: str, axis: str = "x") -> str:
    """The parts of a duct, with the pressure at its inlet and its flow rate."""
    return f"""
    boundary.inlet = {{where = "{axis} < {1e-6 * length}", {inlet}}}
    boundary.outlet = {{where = "{axis} > {(1 - 1e-6) * length}", type = "outflow"}}
    boundary.walls = {{where = "otherwise", type = "wall"}}
    quantity.push = {{type = "pressure", boundary = "inlet"}}
    quantity.rate = {{type = "flux", boundary = "outlet"}}
    """


def cut(outer: str, inner: str, kind: str = "Surface") -> str:
    """The shape 1 without the shape 2."""
    return f"{OCC}{outer}{inner}BooleanDifference{{{kind}{{1}}; Delete;}}{{{kind}{{2}}; Delete;}}"


OCC = 'SetFactory("OpenCASCADE");'
SECOND_ORDER = "Mesh.ElementOrder = 2;"
WATER_IN_MM = "mesh.scale = 1e-3\nflow.viscosity = 1e-3\n"
PUSHED = 'type = "pressure", value = 1'
RINGS = cut("Disk(1) = {0, 0, 0, 3};", "Disk(2) = {0, 0, 0, 1};")
DUCT_SERIES = sum(tanh(k * pi) / k**5 for k in range(1, 2000, 2))
TURNS = np.linspace(0, 2 * pi, 30, endpoint=False)
LAYER = 50e-6 / sqrt(12)
SECTOR = """
Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Point(3) = {2, 0, 0}; Point(4) = {0, 2, 0};
Point(5) = {0, 1, 0}; Line(1) = {2, 3}; Circle(2) = {3, 1, 4}; Line(3) = {4, 5};
Circle(4) = {5, 1, 2}; Curve Loop(1) = {1:4}; Plane Surface(1) = {1};
Transfinite Curve{1, 3} = 7 Using Bump 0.3; Transfinite Curve{2, 4} = 9; Transfinite Surface{1};
"""
# The speed round that bend is r·ln r − (4/3)·ln 2·(r − 1/r), and the pressure is 2θ.
ROUND_THE_BEND = "(log(x^2 + y^2)/2 - 4/3*log(2)*(1 - 1/(x^2 + y^2)))"
ELLIPSE = """
flow.force = ["-y", "x"]
boundary.wall = {where = "otherwise", type = "wall"}
quantity.speed = {type = "velocity", point = [1, 0], direction = [0, 1]}
quantity.heat.type = "power"
"""
# Its stream function is this times (1 − x²/4 − y²)².
STIRRED = 2 / (24 / 16 + 16 / 4 + 24)
IN_THE_ELLIPSE = {"speed": 0.75 * STIRRED, "heat": 4 * pi / 3 * STIRRED}

FILES = {
    "channel: quadrilaterals in mm": Plain(
        grid(50, 2, "21", "7") + "Recombine Surface{1};",
        WATER_IN_MM + through(0.05, 'type = "velocity", inflow = 1e-5'),
        {"push": 12e-3 * 1e-5 * 0.05 / 2e-3**3},
    ),
    "channel: cells of 500 to 1": Plain(
        grid(1000, 1, "21", "11"), through(1000, PUSHED), {"rate": 1 / 12000}
    ),
    "channel: turned, with a slip length": Plain(
        polygon([(0, 0), (3.2, 2.4), (2.6, 3.2), (-0.6, 0.8)], 0.3),
        """
        boundary.inlet = {where = "4*x + 3*y < 1e-6", type = "velocity", inflow = 1}
        boundary.outlet = {where = "4*x + 3*y > 19.999", type = "velocity", inflow = -1}
        boundary.walls = {where = "otherwise", type = "slip", slip_length = 0.1}
        quantity.push = {type = "pressure", boundary = "inlet"}
        """,
        {"push": 12 * 2 / 1.6},
    ),
    "channel: shallow, in microns": Plain(
        f"{OCC}Rectangle(1) = {{0, 0, 0, 3000, 500}}; Mesh.MeshSizeMax = 100;",
        "mesh.scale = 1e-6\nflow = {viscosity = 1e-3, depth = 50e-6}" + through(3e-3, PUSHED),
        {"rate": 50e-6**3 / 12e-3 / 3e-3 * (5e-4 - 2 * LAYER * tanh(2.5e-4 / LAYER))},
    ),
    "film: down a slope, in mm": Plain(
        grid(20, 1, "11", "6 Using Progression 1.4"),
        WATER_IN_MM
        + """
        flow.force = [981, -9761]
        boundary.inlet = {where = "x < 1e-9", type = "outflow"}
        boundary.outlet = {where = "x > 0.019999", type = "outflow"}
        boundary.surface = {where = "y > 0.000999", type = "slip"}
        boundary.floor = {where = "otherwise", type = "wall"}
        quantity.rate = {type = "flux", boundary = "outlet"}
        """,
        {"rate": 981 * 1e-9 / 3e-3},
    ),
    "bend: structured and graded": Plain(
        SECTOR,
        f"""
        boundary.ends.where = "x*y < 1e-9"
        boundary.ends.type = "velocity"
        boundary.ends.value = ["-y*{ROUND_THE_BEND}", "x*{ROUND_THE_BEND}"]
        boundary.walls = {{where = "otherwise", type = "wall"}}
        quantity.early = {{type = "pressure", point = [1.2, 0.5]}}
        quantity.late = {{type = "pressure", point = [0.5, 1.2]}}
        quantity.rise.formula = "late - early"
        """,
        {"rise": 2 * (np.arctan2(1.2, 0.5) - np.arctan2(0.5, 1.2))},
    ),
    "Couette: second order, in mm": Plain(
        RINGS + "Mesh.MeshSizeFromCurvature = 14;" + SECOND_ORDER,
        WATER_IN_MM
        + """
        flow.density = 1000
        boundary.rotor = {where = "x^2 + y^2 < 4e-6", type = "velocity", value = ["-y", "x"]}
        boundary.cup = {where = "otherwise", type = "wall"}
        quantity.torque = {type = "torque", boundary = "rotor", about = [0, 0]}
        """,
        {"torque": -4e-3 * pi * 1e-6 * 9 / 8},
    ),
    "cylinder in a cylinder: Gmsh's coarsest": Plain(
        RINGS,
        """
        boundary.body = {where = "x^2 + y^2 < 4", type = "wall"}
        boundary.far = {where = "otherwise", type = "velocity", value = [1, 0]}
        quantity.drag = {type = "force", boundary = "body", direction = [1, 0]}
        """,
        {"drag": 4 * pi / (log(3) - 0.8)},
    ),
    "cylinder in a channel (Alves et al. 2001)": Plain(
        cut("Rectangle(1) = {-15, -2, 0, 30, 4};", "Disk(2) = {0, 0, 0, 1};")
        + "Mesh.MeshSizeMax = 1; Mesh.MeshSizeFromCurvature = 16;",
        """
        boundary.inlet = {where = "x < -14.999", type = "velocity", inflow = 4}
        boundary.outlet = {where = "x > 14.999", type = "outflow"}
        boundary.body = {where = "x^2 + y^2 < 2", type = "wall"}
        boundary.walls = {where = "otherwise", type = "wall"}
        quantity.drag = {type = "force", boundary = "body", direction = [1, 0]}
        """,
        {"drag": 132.36},
        doubt=0.01,
    ),
    "Schäfer and Turek's cylinder: second order, in mm": Plain(
        cut("Rectangle(1) = {0, 0, 0, 2200, 410};", "Disk(2) = {200, 200, 0, 50};")
        + "Mesh.MeshSizeMax = 45; Mesh.MeshSizeFromCurvature = 20;"
        + SECOND_ORDER,
        WATER_IN_MM
        + through(2.2, 'type = "velocity", inflow = 0.082')
        + """
        flow.density = 1
        boundary.body = {where = "(x - 0.2)^2 + (y - 0.2)^2 < 0.004", type = "wall"}
        quantity.drag = {type = "force", boundary = "body", direction = [1, 0]}
        quantity.lift = {type = "force", boundary = "body", direction = [0, 1]}
        """,
        {"drag": 5.57953523384 / 500, "lift": 0.010618948146 / 500},
    ),
    "cavity at Re 1000 (Botella and Peyret 1998): graded": Plain(
        grid(1, 1, "33 Using Bump 0.15", "33 Using Bump 0.15"),
        """
        flow = {viscosity = 1e-3, density = 1}
        boundary.lid = {where = "y > 0.99999", type = "velocity", value = [1, 0]}
        boundary.walls = {where = "otherwise", type = "wall"}
        quantity.across = {type = "velocity", point = [0.5, 0.5], direction = [1, 0]}
        """,
        {"across": -0.0620561},
        doubt=1e-6,
    ),
    "ellipse: 24 edges": Plain(
        f"{OCC}Disk(1) = {{0, 0, 0, 2, 1}}; Transfinite Curve{{1}} = 25; Mesh.MeshSizeMax = 0.4;",
        ELLIPSE,
        IN_THE_ELLIPSE,
    ),
    "ellipse: a coarse wall round fine cells": Plain(
        f"{OCC}Disk(1) = {{0, 0, 0, 2, 1}}; Transfinite Curve{{1}} = 17; Mesh.MeshSizeMax = 0.1;",
        ELLIPSE,
        IN_THE_ELLIPSE,
    ),
    "clover: a spline through 30 points": Plain(
        polygon(
            [
                ((1 + 0.2 * np.cos(3 * t)) * np.cos(t), (1 + 0.2 * np.cos(3 * t)) * np.sin(t))
                for t in TURNS
            ]
        ),
        """
        boundary.rim = {where = "otherwise", type = "velocity", value = ["x", "-y"]}
        quantity.heat.type = "power"
        """,
        {"heat": 4 * pi * 1.02},
    ),
    "pipe: an axis, graded, in mm": Plain(
        grid(100, 1.5, "26", "9 Using Progression 0.7"),
        'mesh.axis = "x"\nflow.density = 1000\n'
        + WATER_IN_MM
        + through(0.1, 'type = "velocity", inflow = 1e-7'),
        {"push": 8e-3 * 0.1 * 1e-7 / (pi * 1.5e-3**4)},
    ),
    "annulus: an axis, stretched": Plain(
        grid(40, 1, "11", "5", floor=0.2),
        'mesh.axis = "x"' + through(40, PUSHED),
        {"rate": pi / 320 * (1 - 0.2**4 - (1 - 0.2**2) ** 2 / log(5))},
    ),
    "pipe: an axis, a thinning fluid": Plain(
        grid(5, 1, "11", "7"),
        'mesh.axis = "x"\nflow.viscosity = "(shear_rate + 1e-8)^-0.5"'
        + through(5, f'type = "velocity", inflow = {pi}'),
        {"push": 10 * sqrt(5)},
        doubt=1e-6,
    ),
    "ball in a tube (the wall factor 5.9474): an axis": Plain(
        cut("Rectangle(1) = {-12, 0, 0, 24, 2};", "Disk(2) = {0, 0, 0, 1};")
        + "Mesh.MeshSizeMax = 0.6; Mesh.MeshSizeFromCurvature = 20;",
        """
        mesh.axis = "x"
        boundary.ball = {where = "x^2 + y^2 < 1.1", type = "wall"}
        boundary.tube = {where = "otherwise", type = "velocity", value = [1, 0]}
        quantity.drag = {type = "force", boundary = "ball", direction = [1, 0]}
        """,
        {"drag": 6 * pi * 5.9474},
        doubt=2e-3,
    ),
    "round pipe: 3D, second order, in mm": Plain(
        f"{OCC}Cylinder(1) = {{0, 0, 0, 3, 0, 0, 1}}; Mesh.MeshSizeMax = 0.5;" + SECOND_ORDER,
        WATER_IN_MM + through(3e-3, 'type = "velocity", inflow = 1e-8'),
        {"push": 8e-3 * 3e-3 * 1e-8 / (pi * 1e-12)},
    ),
    "elliptic pipe: prisms": Plain(
        f"{OCC}Disk(1) = {{0, 0, 0, 2, 1}}; Mesh.MeshSizeMax = 0.5;"
        "Extrude{0, 0, 6}{Surface{1}; Layers{3}; Recombine;}",
        through(6, PUSHED, "z"),
        {"rate": pi * 8 / (4 * 5 * 6)},
    ),
    "rectangular duct: stretched hexahedra": Plain(
        grid(2, 1, "7", "5") + "Recombine Surface{1};"
        "Extrude{0, 0, 12}{Surface{1}; Layers{3}; Recombine;}",
        through(12, PUSHED, "z"),
        {"rate": 2 / 144 * (1 - 96 / pi**5 * DUCT_SERIES)},
    ),
    "triangular duct": Plain(
        prism(3, 2, 0.5), through(2, PUSHED, "z"), {"rate": 9 * sqrt(3) / 320 / 2}
    ),
    "hexagonal duct (Shah and London's 15.054)": Plain(
        prism(6, 2, 0.5),
        through(2, PUSHED, "z"),
        {"rate": 1.5 * sqrt(3) * 3 / (4 * 15.054)},
        doubt=1e-5,
    ),
    "ball that spins in a ball": Plain(
        cut("Sphere(1) = {0, 0, 0, 2};", "Sphere(2) = {0, 0, 0, 1};", "Volume")
        + "Mesh.MeshSizeMax = 0.8; Mesh.MeshSizeFromCurvature = 12;",
        """
        boundary.ball = {where = "x^2 + y^2 + z^2 < 2", type = "velocity", value = ["-y", "x", 0]}
        boundary.shell = {where = "otherwise", type = "wall"}
        quantity.heat.type = "power"
        """,
        {"heat": 8 * pi * 8 / 7},
    ),
}


def read(plain: Plain) -> sdc.Problem:
    """From the two files, as a user would save them."""
    with tempfile.TemporaryDirectory() as name:
        Path(name, "mesh.geo").write_text(plain.script + "\n")
        Path(name, "case.toml").write_text('mesh.file = "mesh.geo"\n' + plain.keys)
        return sdc.read_problem(Path(name, "case.toml"))


def solutions(plain: Plain) -> list[sdc.Solution]:
    """That on the first mesh, and those of a run for an accuracy."""
    problem = read(plain)
    goals = {name: replace(problem.quantities[name], accuracy=1e-5) for name in plain.truths}
    problem = replace(problem, quantities={**problem.quantities, **goals})
    return [level.solution for level in sdc.adapt(problem, max_dofs=20_000)]


def main(words: list[str]) -> None:
    """Print a row for each quantity of the files whose names have one of these words."""
    logging.getLogger("stokes_dirichlet_control").setLevel(logging.ERROR)
    print("| problem | quantity | error | bar | last error | last bar | least bar/error |")
    print("| --- " * 7 + "|")
    for name, plain in FILES.items():
        if words and not any(word in name for word in words):
            continue
        levels = solutions(plain)
        for key, true in plain.truths.items():
            readings = [solution.quantity[key] for solution in levels]
            errors, bars = np.abs([[own.value - true, own.error] for own in readings]).T
            least = min((bars + plain.doubt) / errors.clip(1e-300))
            figures = [f"{row[k] / abs(true):.1e}" for k in (0, -1) for row in (errors, bars)]
            print("|", " | ".join([name, key, *figures, f"{least:.3g}"]), "|", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
