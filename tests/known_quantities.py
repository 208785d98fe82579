"""Problems whose quantities are known from closed forms or from the literature.

No truth comes from this package's solvers. The viscosity is 1 unless it is given, and in a closed
domain the pressure has mean zero.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

from mpi4py import MPI  # isort: skip
import numpy as np
import ufl
from exact_integrals import Fields, Rule, box, fan, gauss, joined, line
from numpy import pi
from scipy.integrate import quad
from scipy.optimize import brentq

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control import examples
from stokes_dirichlet_control.examples.meshing import (
    arc,
    boxes,
    polyline,
    squares,
    the_rest,
    unstructured,
    with_groups,
)
from stokes_dirichlet_control.mesh.triangulation import build_domain
from stokes_dirichlet_control.quantity import (
    Flux,
    Force,
    Formula,
    Integral,
    Power,
    Pressure,
    Shear,
    Torque,
    Velocity,
)


@dataclass(frozen=True)
class Known:
    """A problem and its true quantities. One that a limit holds has a multiplier and no truth."""

    problem: sdc.Problem
    truth: dict[str, float]
    doubt: float = 0.0  # Relative; 0 if only rounding is left.
    # How much the objective would fall for each unit that a limit is raised.
    multipliers: dict[str, float] = field(default_factory=dict)


KNOWN: dict[str, Callable[..., Known]] = {}
NEED_GMSH = {"ball", "spinning_ball", "bubble", "pipe", "spherical_swimmer"}
WALL = sdc.Wall(curve="auto")
SKIN = sdc.Control(direction="tangential", curve="auto")


def _entry(make):
    KNOWN[make.__name__] = make
    return make


def _known(domain, element, rows, *, doubt=0.0, multipliers=(), **arguments):
    """`rows` has a quantity and its truth, or None, for each name."""
    quantities = {name: quantity for name, (quantity, _) in rows.items()}
    problem = sdc.Problem(domain, element=element, quantities=quantities, **arguments)
    truth = {name: float(value) for name, (_, value) in rows.items() if value is not None}
    return Known(problem, truth, doubt, {name: float(m) for name, m in dict(multipliers).items()})


# Meshes


def _domain(mesh, boundaries, regions=None):
    return build_domain(MPI.COMM_WORLD, lambda: with_groups(*mesh, boundaries, regions))


def _annulus(radius, size, outer=None):
    """Between the circles of radii 1 and `radius`. The region "cap" has x > radius/√2."""
    eighths, chord = np.arange(9) * pi / 4, radius / np.sqrt(2)
    lines = [arc((0, 0), radius, ends, size) for ends in pairwise(eighths)]
    lines += [arc((0, 0), 1, (0, 2 * pi), 0.8 * size)]
    lines += [polyline([(chord, -chord), (chord, chord)], size)]
    mesh = unstructured(lines, lambda x, y: (np.hypot(x, y) > 1) & (np.hypot(x, y) < radius), size)
    groups = {"inner": lambda x, y: np.hypot(x, y) < 1} | (outer or {"outer": the_rest})
    return _domain(mesh, groups, {"cap": lambda x, y: x > chord})


def _channel():
    """Schäfer and Turek's, with rings of growing cells round the cylinder."""

    def in_fluid(x, y):
        return np.hypot(x - 0.2, y - 0.2) > 0.05

    rings = [(0.05, 0.0135), (0.063, 0.017), (0.08, 0.023), (0.104, 0.033), (0.14, 0.05)]
    lines = [arc((0.2, 0.2), radius, (0, 2 * pi), size) for radius, size in rings]
    lines += [polyline([(0, 0), (2.2, 0), (2.2, 0.41), (0, 0.41), (0, 0)], 0.06)]
    groups = {
        "inlet": lambda x, y: x == 0,
        "outlet": lambda x, y: x == 2.2,
        "cylinder": lambda x, y: ~in_fluid(x, y),
        "walls": the_rest,
    }
    return _domain(unstructured(lines, in_fluid, 0.06), groups)


def _from_gmsh(script):
    with TemporaryDirectory() as folder:
        path = Path(folder) / "mesh.geo"
        path.write_text(f'SetFactory("OpenCASCADE");\n{script}\n')
        return sdc.read_mesh(path)


def discs(radius, count):
    """Between the circles of radii 1 and `radius`, with about `count` edges on each."""
    return _from_gmsh(f"""
        Disk(1) = {{0, 0, 0, {radius}}}; Disk(2) = {{0, 0, 0, 1}};
        BooleanDifference(3) = {{Surface{{1}}; Delete;}}{{Surface{{2}}; Delete;}};
        inner() = Curve In BoundingBox{{-1.1, -1.1, -1, 1.1, 1.1, 1}};
        outer() = Curve{{:}}; outer() -= inner();
        Physical Curve("inner") = inner(); Physical Curve("outer") = outer();
        Physical Surface("fluid") = {{3}};
        Mesh.MeshSizeFromCurvature = {count};""")


def _gap(dim):
    """Between the circles or spheres of radii 1 and 3."""
    if dim == 2:
        return _annulus(3, 0.42)
    return _from_gmsh("""
        Sphere(1) = {0, 0, 0, 3}; Sphere(2) = {0, 0, 0, 1};
        BooleanDifference(3) = {Volume{1}; Delete;}{Volume{2}; Delete;};
        inner() = Surface In BoundingBox{-2, -2, -2, 2, 2, 2};
        outer() = Surface{:}; outer() -= inner();
        Physical Surface("inner") = inner(); Physical Surface("outer") = outer();
        Physical Volume("fluid") = {3};
        Mesh.MeshSizeFromCurvature = 12;""")


# Circular Couette flow between the radii 1 and 2, with the speed a·r + b/r


def _swirl_pressure(a, b, density):
    """p(r), from p′ = density·speed²/r."""

    def rising(r):
        return density * (a**2 * r**2 / 2 + 2 * a * b * np.log(r) - b**2 / (2 * r**2))

    mean = quad(lambda r: rising(r) * r, 1, 2)[0] / 1.5
    return lambda r: rising(r) - mean


def _swirl(a, b, density):
    """The shear stress is −2b/r², and the rest follows from it and from the pressure."""
    p = _swirl_pressure(a, b, density)

    def over_cap(f):
        def along_ray(angle):
            return quad(lambda r: 2 * r * f(r), np.sqrt(2) / np.cos(angle), 2)[0]

        return quad(along_ray, 0, pi / 4)[0]

    return {
        "torque": (Torque("inner", [0, 0]), -4 * pi * b),
        "heat": (Power(), 3 * pi * b**2),
        "cap_heat": (Power(region="cap"), over_cap(lambda r: 4 * b**2 / r**4)),
        "work": (Power(boundary="inner"), 4 * pi * b * (a + b)),
        "shear": (Shear("outer"), abs(b) / 2),
        "speed": (Velocity([-5, 12], point=[1.2, 0.5]), 1.3 * a + b / 1.3),
        "probe": (Pressure(point=[-0.66, 0.88]), p(1.1)),
        "near": (Pressure(boundary="inner"), p(1)),
        "far": (Pressure(boundary="outer"), p(2)),
        "cap": (Pressure(region="cap"), over_cap(p) / (pi - 2)),
        "rise": (Formula("far - near"), p(2) - p(1)),
    }


def _spun(element, outer, b, density):
    sides = {"inner": sdc.Velocity(("-y", "x"), curve="auto"), "outer": outer}
    rows = _swirl(1 - b, b, density)
    return _known(_annulus(2, 0.27), element, rows, boundaries=sides, density=density)


@_entry
def couette(element=None):
    """The inner circle spins at rate 1, with inertia: a + b = 1 and 2a + b/2 = 0."""
    return _spun(element, WALL, 4 / 3, density=5)


@_entry
def couette_slip_length(element=None):
    """The same with the slip length ℓ = ½ outside: a + b = 1 and 2a + b/2 = ℓb/2."""
    return _spun(element, sdc.Slip(slip_length=0.5, curve="auto"), 8 / 7, density=5)


@_entry
def spinning_cylinders(element=None):
    """Two rates of spin minimise heat − 10·speed, with inertia, under a limit on the pressure rise.

    For c = (a, b) that is cᵀHc − gᵀc with cᵀMc ≤ limit, which is convex: 2(H + λM)c = g.
    """
    density, limit = 2, 1
    heat, gain = np.diag([0, 3 * pi]), 10 * np.array([1.3, 1 / 1.3])
    rise = density * np.array([[3 / 2, np.log(2)], [np.log(2), 3 / 8]])

    def best(price):
        return np.linalg.solve(2 * (heat + price * rise), gain)

    price = brentq(lambda price: best(price) @ rise @ best(price) - limit, 0.1, 100, xtol=1e-14)
    rows = _swirl(*best(price), density) | {"rise": (Formula("far - near", upper=limit), None)}
    spin = sdc.Control(profile=("-y", "x"), curve="auto")
    return _known(
        _annulus(2, 0.27),
        element,
        rows,
        boundaries={"inner": spin, "outer": spin},
        density=density,
        objective=[sdc.Quantity("heat"), sdc.Quantity("speed", weight=-10)],
        multipliers={"rise": price},
    )


# Stokes flow past a circle or a ball of radius 1, inside one of radius 3


def _stream(dim, r):
    """Rows for F, G, T and P, with u_r = F cos θ, u_θ = −G sin θ, σ_rθ = −T sin θ, p = P cos θ.

    The columns are the stream functions (r³, r ln r, r, 1/r)·sin θ, or (r⁴, r, r², 1/r)·sin² θ.
    """
    if dim == 2:
        radial, around = [r**2, np.log(r), 1, r**-2], [3 * r**2, np.log(r) + 1, 1, -(r**-2)]
        return np.array([radial, around, [4 * r, 0, 0, 4 / r**3], [8 * r, -2 / r, 0, 0]])
    radial, around = [2 * r**2, 2 / r, 2, 2 / r**3], [4 * r**2, 1 / r, 2, -(r**-3)]
    return np.array([radial, around, [6 * r, 0, 0, 6 / r**4], [20 * r, 2 / r**2, 0, 0]])


@dataclass(frozen=True)
class _Past:
    """The outer wall moves along x at `speed`, and the body's skin has u_θ = −skin·sin θ."""

    dim: int
    skin: float = 0.0
    speed: float = 1.0
    radius: float = 3.0  # The outer wall's.

    @property
    def factors(self):
        ends = np.r_[_stream(self.dim, 1.0)[:2], _stream(self.dim, self.radius)[:2]]
        return np.linalg.solve(ends, [0, self.skin, self.speed, self.speed])

    @property
    def drag(self):
        """The strength of the Stokeslet."""
        return (4 * pi if self.dim == 2 else -8 * pi) * self.factors[1]

    @property
    def stress(self):
        return _stream(self.dim, 1.0)[2] @ self.factors

    @property
    def work(self):
        """That of the skin: ∫sin² θ over the body is π or 8π/3."""
        return -(pi if self.dim == 2 else 8 * pi / 3) * self.skin * self.stress

    def rows(self):
        along, point = np.eye(self.dim)[0], [-1.2, 0.9, 0][: self.dim]
        radial, around, _, pressure = _stream(self.dim, 1.5) @ self.factors
        return {
            "drag": (Force("inner", along), self.drag),
            "heat": (Power(), self.speed * self.drag + self.work),
            "shear": (Shear("inner"), abs(self.stress) * np.sqrt(1 - 1 / self.dim)),
            "speed": (Velocity(along, point=point), 0.64 * radial + 0.36 * around),
            "probe": (Pressure(point=point), -0.8 * pressure),
        }

    def known(self, element, inner, rows, domain=None, **arguments):
        moving = sdc.Velocity([self.speed, 0, 0][: self.dim], curve="auto")
        sides = {"inner": inner, "outer": moving if self.speed else WALL}
        return _known(domain or _gap(self.dim), element, rows, boundaries=sides, **arguments)


def _slipping(dim, length):
    """The stress is affine in the skin's speed, which is `length` times it."""
    return _Past(dim, _Past(dim).stress / (1 / length - _Past(dim, 1, 0).stress))


def _free_slip(dim, element):
    flow = _slipping(dim, np.inf)
    rows = {name: row for name, row in flow.rows().items() if name != "shear"}
    return flow.known(element, sdc.Slip(curve="auto"), rows)


def _swimming(dim, element):
    """Only the mode sin θ changes the drag, and each other mode adds heat. So drag = 0 fixes it."""
    rest, stroke = _Past(dim), _Past(dim, 1, 0)
    flow = _Past(dim, -rest.drag / stroke.drag)
    held = {"drag": (Force("inner", np.eye(dim)[0], lower=0, upper=0), None)}
    # heat = 2·drag − the drag at rest + stroke.work·skin², by reciprocity.
    price = -2 - 2 * stroke.work * flow.skin / stroke.drag
    goal = {"objective": sdc.Quantity("heat"), "multipliers": {"drag": price}}
    return flow.known(element, SKIN, flow.rows() | held, **goal)


@_entry
def cylinder(element=None):
    """A fixed circle in a moving one: four conditions fix the four stream functions."""
    return _Past(2).known(element, WALL, _Past(2).rows())


@_entry
def cylinder_free_slip(element=None):
    """The same, with the skin's speed at which the shear stress vanishes."""
    return _free_slip(2, element)


@_entry
def cylinder_slip_length(element=None):
    """The same, with the skin's speed at half the shear stress."""
    flow = _slipping(2, 0.5)
    rows = flow.rows() | {"work": (Power(boundary="inner"), flow.work)}
    return flow.known(element, sdc.Slip(slip_length=0.5, curve="auto"), rows)


@_entry
def ball(element=None):
    """A fixed ball in a moving sphere: four conditions fix the four stream functions."""
    return _Past(3).known(element, WALL, _Past(3).rows())


@_entry
def bubble(element=None):
    """The same, with the skin's speed at which the shear stress vanishes."""
    return _free_slip(3, element)


@_entry
def spinning_ball(element=None):
    """u_φ = b(1/r² − r/27) sin θ with b = 27/26, whose shear stress is −3b sin θ/r³."""
    b = 27 / 26
    rows = {
        "torque": (Torque("inner", [0, 0, 0], [0, 0, 1]), -8 * pi * b),
        "heat": (Power(), 8 * pi * b),
        "shear": (Shear("inner"), np.sqrt(6) * b),
        "speed": (Velocity([0, 1, 0], point=[1.2, 0, 0.9]), 1.2 * b * (1.5**-3 - 1 / 27)),
    }
    sides = {"inner": sdc.Velocity(("-y", "x", 0), curve="auto"), "outer": WALL}
    return _known(_gap(3), element, rows, boundaries=sides)


@_entry
def swimmer(element=None):
    """The stroke of least heat for a circle that feels no force. It is a sine."""
    return _swimming(2, element)


@_entry
def spherical_swimmer(element=None):
    """The stroke of least heat for a ball that feels no force. It is a sine."""
    return _swimming(3, element)


@_entry
def thrust(element=None):
    """The most force against x for a limited heat: a sine, whose force goes as the heat's root."""
    limit = 10
    flow = _Past(2, np.sqrt(limit / _Past(2, 1, 0).work), speed=0)
    rows = flow.rows() | {"heat": (Power(upper=limit), None)}
    goal = {"objective": sdc.Quantity("drag"), "multipliers": {"heat": -flow.drag / (2 * limit)}}
    return flow.known(element, SKIN, rows, **goal)


@_entry
def drag_target(element=None):
    """The sine of the height s that minimises ½(rest + slope·s − target)² + (ρ/2)πs²."""
    target, rho, slope = 20, 40, _Past(2, 1, 0).drag
    flow = _Past(2, slope * (target - _Past(2).drag) / (slope**2 + rho * pi))
    goal = {"objective": sdc.Quantity("drag", target=target), "regularization": sdc.L2(rho)}
    return flow.known(element, SKIN, flow.rows(), **goal)


def _stroke_work(n, radius):
    """The work of the skin sin nθ for n > 1, from ψ = (rⁿ, rⁿ⁺², r⁻ⁿ, r²⁻ⁿ)·sin nθ."""
    k = np.array([n, n + 2, -n, 2 - n], dtype=float)
    near, far = radius ** -np.maximum(k, 0), radius ** np.minimum(k, 0)
    factors = np.linalg.solve([near, k * near, far, k * far], [0, 1, 0, 0])
    return -pi * (k * (k - 2) * near) @ factors


@_entry
def least_drag(element=None, radius=3.0, bound=0.6, rho=4, domain=None):
    """By reciprocity drag = rest − ∫y·stress·sin θ, so the optimum y is stress·sin θ/ρ, clipped.

    Its work is a sum over its Fourier modes. High ones do not feel the outer wall, and take 2πn.
    """
    n, height = np.arange(1, 400_000, 2), _Past(2, radius=radius).stress / rho
    kink = np.arcsin(bound / height)
    below = height * kink / 2 * (np.sinc((n - 1) * kink / pi) - np.sinc((n + 1) * kink / pi))
    modes = 4 / pi * (below + bound * np.cos(n * kink) / n)
    flow = _Past(2, modes[0], radius=radius)
    works = np.r_[[_stroke_work(m, radius) for m in n[1:20]], 2 * pi * n[20:]]
    work = flow.work + works @ modes[1:] ** 2
    rows = {
        "drag": (Force("inner", [1, 0]), flow.drag),
        "heat": (Power(), flow.drag + work),
        "work": (Power(boundary="inner"), work),
    }
    goal = {"objective": sdc.Quantity("drag"), "regularization": sdc.L2(rho), "domain": domain}
    return flow.known(element, replace(SKIN, lower=-bound, upper=bound), rows, doubt=1e-11, **goal)


@_entry
def split(element=None):
    """A source s/r of least heat sends half as much west as east, against the pressure −x outside.

    The fluxes are πs ± q, for the q of the pressure's own flow. The heats of the two flows add up.
    """
    least, far = 0.5, _stream(2, 3.0)
    # Outside, F′ − P = 3 and G′ = 0.
    opening = np.array([[6, 1 / 3, 0, -2 / 27] - far[3], [18, 1 / 3, 0, 2 / 27]])
    factors = np.linalg.solve(np.r_[_stream(2, 1.0)[:2], opening], [0, 0, 3, 0])
    radial, around, stress, pressure = far @ factors
    q, source_heat = 6 * radial, 32 * pi / 9
    s = q / pi * (1 + least) / (1 - least)
    heat = 3 * pi * ((6 + pressure) * radial + stress * around) + source_heat * s**2
    rows = {
        "east": (Flux("east"), pi * s + q),
        "west": (Flux("west"), pi * s - q),
        "ratio": (Formula("west/east", lower=least), None),
        "heat": (Power(), heat),
        "drag": (Force("inner", [1, 0]), 4 * pi * factors[1]),
        "near": (Pressure(boundary="inner"), -s / 9),
    }
    outside = sdc.Pressure("-x", curve="auto")
    pump = sdc.Control(profile=("x", "y"), lower=0, curve="auto")
    return _known(
        _annulus(3, 0.42, {"east": lambda x, y: x > 0, "west": the_rest}),
        element,
        rows,
        boundaries={"inner": pump, "east": outside, "west": outside},
        objective=sdc.Quantity("heat"),
        multipliers={"ratio": -4 * source_heat * s**2 / (1 - least**2)},
    )


# Ducts of length 2, with the pressures 25 and 5 at their ends

_ENDS = {"inlet": sdc.Pressure(25, where="x < 1e-6"), "outlet": sdc.Pressure(5, where="x > 1.999")}
_GRADIENT = 10


@_entry
def pipe(element=None):
    """Hagen and Poiseuille's u = G(R² − r²)/4, for the radius R = ½ and the pressure gradient G."""
    rate = pi * _GRADIENT / 128
    rows = {
        "rate": (Flux("outlet"), rate),
        "heat": (Power(), 2 * _GRADIENT * rate),
        "shear": (Shear("wall"), _GRADIENT / 4),
        "drag": (Force("wall", [1, 0, 0]), 2 * _GRADIENT * pi / 4),
        "pressure": (Pressure(boundary="wall"), 15),
    }
    domain = _from_gmsh("Cylinder(1) = {0, 0, 0, 2, 0, 0, 0.5}; Mesh.MeshSizeMax = 0.27;")
    sides = _ENDS | {"wall": replace(WALL, where="otherwise")}
    return _known(domain, element, rows, boundaries=sides)


@_entry
def duct(element=None):
    """On the section 1 × h, u = Σ 4G/k³·sin ky·(1 − cosh k(z − h/2)/cosh(kh/2)) for odd k/π."""
    height, k = 0.6, pi * np.arange(1, 400_000, 2)
    stresses = 4 * _GRADIENT / k**2 * np.tanh(k * height / 2)  # The modes of the floor's.
    rate = _GRADIENT * height / 12 - np.sum(4 * stresses / k**3)
    lags = 4 * _GRADIENT / k[:40] ** 3 * np.sin(0.4 * k[:40]) / np.cosh(k[:40] * height / 2)
    rows = {
        "rate": (Flux("outlet"), rate),
        "heat": (Power(), 2 * _GRADIENT * rate),
        "shear": (Shear("floor"), np.sqrt(stresses @ stresses / 2)),
        "drag": (Force("floor", [1, 0, 0]), np.sum(4 * stresses / k)),
        "speed": (Velocity([1, 0, 0], point=[0.9, 0.4, height / 2]), 0.12 * _GRADIENT - lags.sum()),
    }
    mesh = boxes([np.linspace(0, 2, 6), np.linspace(0, 1, 5), np.linspace(0, height, 4)])
    domain = _domain(mesh, {"floor": lambda x, y, z: z == 0})
    sides = _ENDS | {"floor": sdc.Wall(), "walls": sdc.Wall(where="otherwise")}
    return _known(domain, element, rows, boundaries=sides, doubt=1e-11)


# Plane flows with known fields, whose quantities follow by Gauss's rule


def _in_region(u, grad_u, p, x):
    return (1 + u[0] ** 2 + (grad_u[0, 1] / 4) ** 2) ** 0.5 + x[0] * u[1] / (2 + p**2)


def _on_side(u, grad_u, p, x, n):
    return (4 + grad_u[0, 1] ** 2) ** 0.5 * (1 + x[0]) + p * n[1] / (1 + u[0] ** 2)


@_entry
def kovasznay(element=None):
    """Kovasznay's wake at Re = 20, up to its line of symmetry y = ½, which is a slip wall."""
    decay = float(10 - np.hypot(10, 2 * pi))

    def flow(x, m=ufl):
        fading, phase = m.exp(decay * x[0]), 2 * pi * x[1]
        return 1 - fading * m.cos(phase), decay / (2 * pi) * fading * m.sin(phase), -(fading**2) / 2

    xs, ys = np.linspace(-0.5, 1, 13), np.linspace(-0.2, 0.5, 9)
    corners = [(-0.5, -0.2), (1, -0.2), (1, 0.5), (-0.5, 0.5), (-0.5, -0.2)]
    groups = {
        "bottom": lambda x, y: y == -0.2,
        "right": lambda x, y: x == 1,
        "top": lambda x, y: y == 0.5,
        "left": the_rest,
    }
    rules = dict(zip(groups, map(line, corners, corners[1:])))
    rules |= {None: box(xs, ys), "west": box(xs[:7], ys)}
    rows = Fields(flow, rules, viscosity=0.05, density=1, closed=True).rows(
        push=Force("left", [1, 0]),
        jet=Force("left", [1, 0], momentum=True),
        drag=Force("bottom", [1, 0]),
        lift=Force("top", [0, 1]),
        bend=Force(["bottom", "right"], [2, 1], momentum=True),
        torque=Torque("bottom", [0.3, 0.1], momentum=True),
        glide=Velocity([1, 0], boundary="top"),
        drift=Velocity([0, 1], region="west"),
        back=Pressure(boundary="right"),
        shear=Shear("bottom"),
        work=Power(boundary="left"),
        inside=Integral(_in_region, region="west"),
        along=Integral(_on_side, boundary="bottom"),
    )
    domain = _domain(boxes([xs, ys]), groups, {"west": lambda x, y: x < 0.25})
    sides = dict.fromkeys(groups, sdc.Velocity(lambda x: flow(x)[:2])) | {"top": sdc.Slip()}
    return _known(domain, element, rows, boundaries=sides, viscosity=0.05, density=1)


def _wedge(element, radii, viscosity=1.0, strength=1.0, level=0.0, weight=0.0):
    """u_r = c(cos 2θ − ½)/r and p = 2μc·cos 2θ/r² in |θ| < 30°. The arcs get p − μ ∂u_r/∂r."""

    def flow(x, m=ufl):
        square = x[0] ** 2 + x[1] ** 2
        cos = (x[0] ** 2 - x[1] ** 2) / square
        rate = strength * (cos - 0.5) / square
        p = level - weight * x[1] + 2 * viscosity * strength * cos / square
        return rate * x[0], rate * x[1], p, viscosity * rate

    near, far, (angles, weights) = radii[0], radii[-1], gauss([-pi / 6, pi / 6])
    rays, wall = np.array([np.cos(angles), np.sin(angles)]), np.array([np.sqrt(0.75), 0.5])
    rules = {
        "inlet": Rule(near * rays, near * weights, -rays),
        "outlet": Rule(far * rays, far * weights, rays),
        "upper": line(far * wall, near * wall, (far - radii[::-1]) / (far - near)),
    }
    rules[None] = fan(rules["outlet"], radii / far)
    rows = Fields(lambda x, m: flow(x, m)[:3], rules, viscosity).rows(
        rate=Flux("outlet"),
        heat=Power(),
        friction=Force("upper", wall),
        lift=Force("upper", [0, 1]),
        shear=Shear("upper"),
        speed=Velocity([1, 0], boundary="outlet"),
        first=Pressure(point=[1.2 * near, 0.3 * near]),
        wall=Pressure(boundary="upper"),
    )
    rows["drop"] = Formula("first - wall"), rows["first"][1] - rows["wall"][1]
    groups = {
        "inlet": lambda r, angle: r == near,
        "outlet": lambda r, angle: r == far,
        "upper": lambda r, angle: angle > 0,
        "lower": the_rest,
    }
    polar = with_groups(*boxes([radii, np.linspace(-pi / 6, pi / 6, 9)]), groups)
    r, angle = polar.points.T
    mesh = replace(polar, points=np.c_[r * np.cos(angle), r * np.sin(angle)])
    opening = sdc.Pressure(lambda x: sum(flow(x)[2:]), curve="auto")
    sides = {"inlet": opening, "outlet": opening, "upper": sdc.Wall(), "lower": sdc.Wall()}
    fluid = {"viscosity": viscosity, "force": (0, -weight), "doubt": 1e-15 * level}
    domain = build_domain(MPI.COMM_WORLD, lambda: mesh)
    return _known(domain, element, rows, boundaries=sides, **fluid)


@_entry
def wedge(element=None):
    """Jeffery and Hamel's radial flow without inertia, driven by the pressures on two arcs."""
    return _wedge(element, np.linspace(1, 2, 9))


@_entry
def diffuser(element=None):
    """The same in SI units: water at 1 cm/s from 10 to 160 µm, under one atmosphere and gravity."""
    radii = np.geomspace(10e-6, 160e-6, 17)
    return _wedge(element, radii, viscosity=1e-3, strength=2e-7, level=101325.0, weight=9810.0)


def _corner_flow(x, m=ufl):
    """From the stream function r^(1 + α)·ψ(θ), where ψ and ψ′ vanish at θ = 0 and 3π/2."""
    alpha = brentq(lambda alpha: np.sin(1.5 * pi * alpha) - alpha, 0.4, 0.7, xtol=1e-16)
    r, mix = m.sqrt(x[0] ** 2 + x[1] ** 2), float(np.cos(1.5 * pi * alpha))
    angle = 0.75 * pi - 2 * m.atan((x[0] + x[1]) / (2**0.5 * r + x[1] - x[0]))

    def psi(order):
        phases = [(k, k * angle + order * pi / 2) for k in (1 + alpha, 1 - alpha)]
        high, low = (k**order * (mix * m.sin(t) / k - m.cos(t)) for k, t in phases)
        return high - low

    out, around = r ** (alpha - 1) * psi(1), -(1 + alpha) * r ** (alpha - 1) * psi(0)
    p = r ** (alpha - 1) * ((1 + alpha) ** 2 * psi(1) + psi(3)) / (alpha - 1)
    return out * x[0] - around * x[1], out * x[1] + around * x[0], p


@_entry
def corner(element=None):
    """The first singular Stokes flow round the two walls of an L-shape's re-entrant corner."""
    graded, turns = np.r_[0, 4.0 ** np.arange(-45, 1)], [(1, 0), (1, 1), (-1, 1), (-1, -1), (0, -1)]
    rim, riser = joined(*map(line, turns, turns[1:])), line((0, 0), (0, -1), graded)
    rules = {
        "tread": line((0, 0), (1, 0), graded),
        "riser": riser._replace(normal=-riser.normal),
        None: fan(rim, graded),
    }
    rows = Fields(_corner_flow, rules, closed=True).rows(
        heat=Power(),
        both=Force(["tread", "riser"], [1, 0]),
        friction=Force("tread", [1, 0]),
        torque=Torque("tread", [0, 0]),
        speed=Velocity([1, 1], point=[-0.3, 0.2]),
        probe=Pressure(point=[0.4, 0.3]),
    )
    groups = {"tread": lambda x, y: y == 0, "riser": lambda x, y: x == 0, "rim": the_rest}
    domain = _domain(squares(6, -1, lambda x, y: (x < 0) | (y > 0)), groups)
    given = sdc.Velocity(lambda x: _corner_flow(x)[:2])
    sides = {"tread": sdc.Wall(), "riser": sdc.Wall(), "rim": given}
    return _known(domain, element, rows, boundaries=sides)


def _example(problem, element, rows):
    kept = "boundaries", "objective", "regularization", "force"
    return _known(problem.domain, element, rows, **{name: getattr(problem, name) for name in kept})


@_entry
def smooth(element=None):
    """The optimum of `examples.smooth`, whose fields are manufactured."""

    def flow(x, m):
        size, cos, sin = m.exp(x[0]), m.cos(x[1]), m.sin(x[1])
        p = m.sin(2 * pi * x[0]) * m.sin(2 * pi * x[1])
        return -size * (x[1] * cos + sin), size * x[1] * sin, p

    turns = [(1, 0), (1, 1), (0, 1), (0, 0)]
    rules = {"wall": line((0, 0), (1, 0)), "actuator": joined(*map(line, turns, turns[1:]))}
    rows = Fields(flow, rules | {None: box((0, 1), (0, 1))}).rows(
        drag=Force("wall", [1, 0]),
        heat=Power(),
        work=Power(boundary="actuator"),
        shear=Shear("wall"),
        stroke=Velocity([0, 1], boundary="actuator"),
        speed=Velocity([1, 0], point=[0.6, 0.7]),
        probe=Pressure(point=[0.3, 0.2]),
    )
    return _example(examples.smooth(8), element, rows)


@_entry
def contact(element=None):
    """The optimum of `examples.contact`, which is at both bounds. The rules follow its kinks."""
    breaks = np.array([0, 0.19, 0.37, 0.67, 0.83, 1])

    def flow(x, m):
        lid = passed = 0
        for height, start, end in zip((-0.2, 0.3, -0.1), breaks[::2], breaks[1::2]):
            t = (x[0] - start) / (end - start)
            s = np.where(t.real < 0, 0, np.where(t.real < 1, t, 1))
            lid += height * s**3 * (10 - 15 * s + 6 * s**2)
            passed += (
                height * (end - start) * (s**4 * (2.5 - 3 * s + s**2) + (t.real > 1) * (t - 1))
            )
        y = x[1]
        return -6 * passed * y * (1 - y), lid * y**2 * (3 - 2 * y), (1 - x[0]) * m.cos(pi * y)

    rules = {
        "actuator": line((1, 1), (0, 1), 1 - breaks[::-1]),
        "outlet": line((1, 0), (1, 1)),
        "walls": joined(line((0, 1), (0, 0)), line((0, 0), (1, 0), breaks)),
        None: box(breaks, (0, 1)),
    }
    rows = Fields(flow, rules).rows(
        rate=Flux("outlet"),
        drag=Force("walls", [1, 0]),
        lift=Force("actuator", [0, 1]),
        heat=Power(),
        work=Power(boundary="actuator"),
        shear=Shear("walls"),
        speed=Velocity([0, 1], point=[0.3, 0.8]),
        lid=Pressure(boundary="actuator"),
    )
    return _example(examples.contact(8), element, rows)


@_entry
def schaefer_turek(element=None):
    """Schäfer and Turek's flow 2D-1, with Nabh's values."""
    rows = {
        "along": (Force("cylinder", [1, 0]), None),
        "across": (Force("cylinder", [0, 1]), None),
        "front": (Pressure(point=[0.15, 0.2]), None),
        "back": (Pressure(point=[0.25, 0.2]), None),
        "drag": (Formula("500*along"), 5.579535234),
        "lift": (Formula("500*across"), 0.01061894815),
        "drop": (Formula("front - back"), 0.117520167),
    }
    example = examples.schaefer_turek()
    sides, fluid = example.boundaries | {"cylinder": WALL}, {"viscosity": 1e-3, "density": 1}
    return _known(_channel(), element, rows, boundaries=sides, doubt=1e-9, **fluid)


def ratios(known, levels):
    """Bar over true error, for each quantity on each level whose error is above the doubt."""
    return np.array(
        [
            reading.error / error
            for level in levels
            for name, true in known.truth.items()
            for reading in [level.solution.quantity[name]]
            if (error := abs(reading.value - true)) > max(3 * known.doubt, 1e-11) * abs(true)
        ]
    )
