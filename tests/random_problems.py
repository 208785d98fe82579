"""Seeded feasible problems, described once for the package and for the oracle."""

from dataclasses import dataclass, field

import numpy as np
from mpi4py import MPI
from oracle import Oracle
from scipy.optimize import linprog

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.examples.meshing import squares
from stokes_dirichlet_control.mesh.groups import Group
from stokes_dirichlet_control.mesh.triangulation import Triangulation, build_domain

SHAPES = {
    "square": lambda x, y: x < 2,
    "l-shape": lambda x, y: (x < 0.5) | (y < 0.5),
    "obstacle": lambda x, y: (abs(x - 0.5) > 0.2) | (abs(y - 0.5) > 0.2),
    "two pieces": lambda x, y: abs(x - 0.5) > 0.2,
}
FLAVOURS = ("plain", "plain", "plain", "touching", "flat", "saturated")


@dataclass
class Polynomial:
    """Two components of c₀ + c₁x + c₂y + c₃xy + c₄x²."""

    coefficients: np.ndarray

    @staticmethod
    def of(constant, random=None, spread=0.0):
        rest = spread * random.normal(size=(2, 4)) if spread else np.zeros((2, 4))
        rest[np.isinf(constant)] = 0
        return Polynomial(np.c_[constant, rest])

    def __call__(self, x, y):
        return self.coefficients[:, 0] + np.c_[x, y, x * y, x * x] @ self.coefficients[:, 1:].T

    @property
    def data(self):
        if not self.coefficients[:, 1:].any():
            return self.coefficients[:, 0]
        formula = "({}) + ({})*x + ({})*y + ({})*x*y + ({})*x^2"
        return [formula.format(*row) for row in self.coefficients.tolist()]


ZERO = Polynomial.of([0.0, 0.0])


@dataclass
class Part:
    kind: str
    edges: list
    value: Polynomial = field(default_factory=lambda: ZERO)
    lower: Polynomial = field(default_factory=lambda: Polynomial.of([-np.inf, -np.inf]))
    upper: Polynomial = field(default_factory=lambda: Polynomial.of([np.inf, np.inf]))
    amplitude: tuple = (-np.inf, np.inf)
    flux: tuple | None = None

    def condition(self):
        return {
            "wall": sdc.Wall(),
            "outflow": sdc.Outflow(),
            "velocity": sdc.Velocity(self.value.data),
            "control": sdc.Control(lower=self.lower.data, upper=self.upper.data, flux=self.flux),
            "pump": sdc.Control(
                profile=self.value.data,
                lower=self.amplitude[0],
                upper=self.amplitude[1],
                flux=self.flux,
            ),
        }[self.kind]


class Spec:
    """A random problem. `flavour` says which kind of degeneracy it has, if any."""

    def __init__(self, seed, sizes=(2, 7)):
        self.random = random = np.random.default_rng(seed)
        self.flavour, self.shape = FLAVOURS[seed % len(FLAVOURS)], random.choice(list(SHAPES))
        self._make_mesh(random.integers(*sizes))
        self.rho, self.viscosity = 10 ** random.uniform(-8, 2), 10 ** random.uniform(-2, 1)
        self.target = Polynomial.of(random.normal(size=2), random, 1.0)
        self.force = Polynomial.of(random.normal(size=2), random, self.viscosity)
        self.reference = (
            Polynomial.of(random.normal(size=2), random, 0.3) if seed % 5 == 0 else ZERO
        )
        heights = self.points[self.triangles].mean(axis=1)[:, 1]
        self.observed = heights >= np.quantile(heights, random.choice([0, 0, 0.6]))
        self.parts = [part for loop in self._loops() for part in self._make_parts(loop)]
        {"plain": self._add_bounds, "touching": self._touch, "flat": self._flatten}.get(
            self.flavour, self._saturate
        )()
        if seed % 4 >= 2:
            self._add_pumps_and_limits()

    def _make_mesh(self, n):
        n = n if self.shape == "square" else max(n, 4)
        points, self.triangles = squares(
            n, inside=lambda x, y: SHAPES[self.shape](*(np.floor(np.array([x, y]) * n) + 0.5) / n)
        )
        used, triangles = np.unique(self.triangles, return_inverse=True)
        self.points, self.triangles = points[used], triangles.reshape(-1, 3)
        if self.flavour != "saturated" and self.random.random() < 0.7:
            self.points += self.random.uniform(-0.2, 0.2, self.points.shape) / n
        self.points[:, 0] *= self.random.choice([1, 1, 3])

    def _loops(self):
        edges = {(a, b) for t in self.triangles.tolist() for a, b in zip(t, t[1:] + t[:1])}
        following = {a: b for a, b in sorted(edges) if (b, a) not in edges}
        while following:
            loop = [following.popitem()]
            while loop[-1][1] in following:
                loop.append((loop[-1][1], following.pop(loop[-1][1])))
            yield loop

    def _make_parts(self, loop):
        random, closed = self.random, self.flavour == "saturated" or self.random.random() < 0.4
        cuts = random.choice(np.arange(1, len(loop)), random.integers(0, 4), replace=False)
        stretches = np.split(np.roll(loop, random.integers(len(loop)), axis=0), np.sort(cuts))
        others = ["wall", "control", "velocity", *([] if closed else ["outflow"] * 3)]
        kinds = ["control", *random.choice(others, len(stretches) - 1)]
        if not hasattr(self, "inflow"):
            self.inflow = Polynomial.of(0.3 * random.normal(size=2), random, 0.1)
        return [Part(kind, edges.tolist(), self.inflow) for kind, edges in zip(kinds, stretches)]

    @property
    def controls(self):
        return [part for part in self.parts if part.kind == "control"]

    def _add_bounds(self):
        """Random bounds, widened until the inflow can be balanced."""
        random, size = self.random, 10 ** self.random.uniform(-2, 0.5)
        for attempt in range(100):
            for part in self.controls:
                middle = Polynomial.of([0.0, 0.0], random, random.choice([0, 0.02 * size]))
                widths = size * random.uniform(0.5, 1.5, (2, 2)) * 1.5**attempt
                widths[random.random((2, 2)) < 0.2] = np.inf
                if len(self.controls) == 1 and random.random() < 0.3:
                    widths[:, random.integers(2)] = 0
                shifts = [np.c_[width, np.zeros((2, 4))] for width in widths]
                part.lower = Polynomial(middle.coefficients - shifts[0])
                part.upper = Polynomial(middle.coefficients + shifts[1])
            if _is_feasible(Oracle(self)):
                return
        raise AssertionError("no feasible bounds were found")

    def _add_pumps_and_limits(self):
        """Limits that some control meets: as values, as ranges, and as ranges that it touches."""
        random = self.random
        for part in self.parts:
            if part.kind == "wall" and random.random() < 0.6:
                part.kind, part.value = "pump", Polynomial.of(random.normal(size=2), random, 1.0)
                part.amplitude = tuple(random.choice([0, 0.1, np.inf], 2) * [-1, 1])
        oracle = Oracle(self)
        bounds = np.c_[oracle.lower, oracle.upper]
        for room in (1, 100):
            goal = random.normal(size=len(bounds))
            box = bounds.clip(bounds[:, 1:].clip(max=0) - room, bounds[:, :1].clip(0) + room)
            if (extreme := linprog(goal, A_eq=oracle.rows, b_eq=oracle.low, bounds=box)).success:
                break
        other = linprog(-goal, A_eq=oracle.rows, b_eq=oracle.low, bounds=box).x
        witness = 0.6 * extreme.x + 0.4 * other
        # The programme meets the balances only to its own tolerance.
        inside = (witness > oracle.lower) & (witness < oracle.upper)
        witness[inside] += np.linalg.lstsq(
            oracle.rows[:, inside], oracle.low - oracle.rows @ witness
        )[0]
        for part in self.parts:
            if part.kind in ("control", "pump") and random.random() < 0.8:
                widths = random.choice([0, 0, 0.01, np.inf], 2) * [-1, 1]
                flux = oracle.flux_row(part) @ witness
                part.flux = tuple(flux * (abs(flux) > 1e-13) + widths)  # A closed piece needs 0.

    def _touch(self):
        """Bounds at the extremes of the unconstrained optimum, where the multiplier is zero."""
        self.rho = max(self.rho, 1e-6)
        x = Oracle(self).minimiser().reshape(-1, 2)
        for part in self.controls:
            part.lower, part.upper = Polynomial.of(x.min(axis=0)), Polynomial.of(x.max(axis=0))

    def _flatten(self):
        """A uniform flow that meets the target exactly, and lies on a bound everywhere."""
        uniform = Polynomial.of(self.random.normal(size=2))
        self.target, self.reference, self.force = uniform, uniform, ZERO
        self.parts = [Part("control", part.edges, lower=uniform) for part in self.parts]

    def _saturate(self):
        """No outflow, and bounds under which the flux balances only if every normal is at one."""
        for part in self.parts:
            part.kind = "wall" if part.kind == "velocity" else part.kind
        others, controls = [p for p in self.parts if p.kind == "wall"], self.controls
        by_side = {}
        for a, b in (edge for part in controls for edge in part.edges):
            along = self.points[b] - self.points[a]
            by_side.setdefault(tuple(np.sign([along[1], -along[0]])), []).append((a, b))
        # On each side the control may only blow outwards, which nothing can make up for.
        self.parts = others + [
            Part(
                "control",
                edges,
                lower=Polynomial.of(np.where(np.array(normal) > 0, 0.0, -0.5)),
                upper=Polynomial.of(np.where(np.array(normal) < 0, 0.0, 0.5)),
            )
            for normal, edges in by_side.items()
        ]

    def problem(self, comm=MPI.COMM_WORLD):
        curves = {Group(None, i): np.array(part.edges) for i, part in enumerate(self.parts)}
        regions = {Group("observed", 1): np.flatnonzero(self.observed)}
        return sdc.Problem(
            build_domain(comm, lambda: Triangulation(self.points, self.triangles, curves, regions)),
            viscosity=self.viscosity,
            force=self.force.data,
            boundaries={i: part.condition() for i, part in enumerate(self.parts)},
            objective=sdc.Tracking(self.target.data, region="observed"),
            regularization=sdc.Energy(self.rho, reference=self.reference.data),
            element="two-grid",
        )


def _is_feasible(oracle):
    bounds = np.c_[oracle.lower, oracle.upper]
    return linprog(0 * oracle.linear, A_eq=oracle.rows, b_eq=oracle.low, bounds=bounds).success
