"""Optima in time that are known: the inner wall of an annulus spins the fluid in it.

That flow depends only on the radius. It is solved here by Chebyshev collocation and the matrix
exponential, and optimised by a least-distance program. None of this shares code with the package.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from helpers import annulus
from numpy.polynomial import chebyshev, legendre
from scipy.linalg import cholesky, expm, solve_triangular
from scipy.optimize import nnls

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control import quantity as q

SPIN, STEPS, DEGREE = ("-y", "x"), 480, 24
COUETTE = ("-y*(4/(x^2 + y^2) - 1)/3", "x*(4/(x^2 + y^2) - 1)/3")
DOUBT = 5e-4  # Of these figures, relatively.


class Spin:
    """Matrices from the spin at each of many instants to the flow at each."""

    def __init__(self, viscosity, length, is_periodic):
        self.times, self.is_periodic = np.linspace(0, length, STEPS + 1), is_periodic
        self.viscosity, self.length = viscosity, length
        nodes = -np.cos(np.pi * np.arange(DEGREE + 1) / DEGREE)
        self._fit = np.linalg.inv(chebyshev.chebvander(nodes, DEGREE))
        r = 1.5 + nodes / 2
        value, slope, bend = (self._at(r, k) for k in range(3))
        laplacian = viscosity * (bend + slope / r[:, None] - value / r[:, None] ** 2)
        size, step = DEGREE - 1, length / STEPS
        system = np.zeros((size + 2, size + 2))
        system[:size, :size], system[:size, size] = laplacian[1:-1, 1:-1], laplacian[1:-1, 0]
        system[size, size + 1] = 1 / step
        onward = expm(step * system)[:size]
        # The spin at t = 0 is zero, or in a period that at the end.
        self.spins = np.r_[np.eye(STEPS)[-1:] * is_periodic, np.eye(STEPS)]

        def march(inner):
            flows = [inner]
            for spin, change in zip(self.spins, np.diff(self.spins, axis=0)):
                flows.append(onward @ np.vstack([flows[-1], spin, change]))
            return np.array(flows)

        inner = march(np.zeros((size, STEPS)))
        if is_periodic:
            decay = np.linalg.matrix_power(onward[:, :size], STEPS)
            inner = march(np.linalg.solve(np.eye(size) - decay, inner[-1]))
        self._speeds = np.concatenate([self.spins[:, None], inner, 0 * self.spins[:, None]], 1)
        self.torque = -8 * np.pi * viscosity * self.speeds([2.0], 1)[:, 0]
        self.probe = self.speeds([1.5])[:, 0]
        points, weights = legendre.leggauss(DEGREE)
        self.radii = 1.5 + points / 2
        self.areas = np.pi * self.radii * weights

    def _at(self, radii, order):
        factors = chebyshev.chebder(self._fit, order, 2)
        return chebyshev.chebvander(2 * np.asarray(radii) - 3, DEGREE - order) @ factors

    def speeds(self, radii, order=0):
        """The speed or a derivative of it, as (instant, radius, spin)."""
        return self._at(radii, order) @ self._speeds

    def means(self, first=0.0, last=np.inf):
        """The weights of the trapezoid rule for a mean."""
        inside = 1.0 * ((first - 1e-9 <= self.times) & (self.times <= last + 1e-9))
        inside[np.flatnonzero(inside)[[0, -1]]] = 0.5
        return inside / inside.sum()

    def squares(self, rows, targets, weights):
        """Σ weights·(rows·x − targets)²/2 as a Hessian, a gradient at zero and a constant."""
        shape = rows.shape[:-1]
        targets, weights = (np.broadcast_to(own, shape).ravel() for own in (targets, weights))
        rows = rows.reshape(-1, STEPS)
        return rows.T * weights @ rows, -(weights * targets) @ rows, weights @ targets**2 / 2

    def tracking(self, factor=lambda t: 1 + 0 * t, during=(0, np.inf)):
        target = np.outer(factor(self.times), (4 / self.radii - self.radii) / 3)
        weights = np.outer(self.means(*during), self.areas)
        return self.squares(self.speeds(self.radii), target, weights)

    def penalty(self, rho, smoothing, norm=2 * np.pi):
        rates = smoothing * np.diff(self.spins, axis=0) * STEPS / self.length
        weights = rho * norm * np.r_[self.means(), np.full(STEPS, 1 / STEPS)]
        return self.squares(np.r_[self.spins, rates], 0, weights)

    def heat(self, x):
        shear = (self.speeds(self.radii, 1) - self.speeds(self.radii) / self.radii[:, None]) @ x
        return self.viscosity * self.means() @ shear**2 @ self.areas

    def minimum(self, terms, limits=(), basis=None):
        """The spins and the least sum of `squares`, with rows·x ≤ ends for each of the limits."""
        hessian, gradient, constant = (sum(parts) for parts in zip(*terms))
        basis = np.eye(STEPS) if basis is None else basis
        root = cholesky(basis.T @ hessian @ basis)
        whitened = solve_triangular(root, basis.T, trans="T").T
        x = -whitened @ (gradient @ whitened)
        if limits:
            rows = np.vstack([rows for rows, _ in limits])
            ends = np.concatenate([np.broadcast_to(ends, len(rows)) for rows, ends in limits])
            matrix, last = np.c_[-rows @ whitened, rows @ x - ends].T, np.eye(len(root) + 1)[-1]
            residual = matrix @ nnls(matrix, last, maxiter=100_000)[0] - last
            x = x - whitened @ residual[:-1] / residual[-1]
        return x, x @ hessian @ x / 2 + gradient @ x + constant

    def tones(self, count):
        phases = np.outer(2 * np.pi * self.times[1:] / self.length, np.arange(count + 1))
        return np.c_[np.cos(phases), np.sin(phases[:, 1:])]


@dataclass
class Known:
    """A problem with its least objective, its quantities there, and the best spin."""

    problem: sdc.Problem
    objective: float
    quantities: dict
    times: np.ndarray
    spin: np.ndarray


FROM_REST, PERIODIC = sdc.Time(end=1.5), sdc.Time(period=2)
TORQUE, PROBE = {"boundary": "outer", "about": (0, 0)}, {"point": (1.5, 0), "direction": (0, 1)}


@cache
def spin(time):
    return Spin(0.5 if time.period else 0.2, time.period or time.end, bool(time.period))


def known(time, control, terms, limits=(), basis=None, more=None, **arguments):
    """The annulus with this control, and the optimum of these terms within these limits."""
    flow = spin(time)
    x, objective = flow.minimum(terms, limits, basis)
    quantities, values = {}, {}
    for name, (quantity, value) in (more or {}).items():
        quantities[name], values[name] = quantity, value(x)
    problem = sdc.Problem(
        annulus(0.35),
        boundaries={"inner": control, "outer": sdc.Wall()},
        **({"viscosity": flow.viscosity, "density": 1, "convection": False} | arguments),
        time=time,
        quantities=quantities,
    )
    return Known(problem, objective, values, flow.times, flow.spins @ x)


def tracked(control=None, limits=None, basis=None, more=None, norm=sdc.L2, during=None):
    """Bring the fluid up to speed. The best spin overshoots, unless a limit keeps it from that."""
    flow = spin(FROM_REST)
    size = 2 * np.pi * (5 / 3 if norm is sdc.Energy else 1)
    smoothing = 0.05 if basis is None else 0
    return known(
        FROM_REST,
        control or sdc.Control(profile=SPIN, upper=1.25),
        [flow.tracking(during=during or (0, np.inf)), flow.penalty(0.01, smoothing, size)],
        [(flow.spins, 1.25)] if limits is None else limits,
        basis,
        more
        or {
            "torque": (q.Torque(**TORQUE, over="end"), lambda x: flow.torque[-1] @ x),
            "heat": (q.Power(), flow.heat),
        },
        objective=sdc.Tracking(COUETTE, during=during),
        regularization=norm(0.01, smoothing=0.05),
    )


def waveform(control=None, basis=None, smoothing=0.0, bound=1.0):
    """A torque that follows a waveform, as far as the bounds allow."""
    flow = spin(PERIODIC)
    follows = flow.squares(flow.torque, 2 + 6 * np.sin(np.pi * flow.times), flow.means())
    return known(
        PERIODIC,
        control or sdc.Control(profile=SPIN, lower=-bound, upper=bound),
        [follows, flow.penalty(0.1, smoothing)],
        [(flow.spins, bound), (-flow.spins, bound)],
        basis,
        {
            "torque": (
                q.Torque(**TORQUE, over="rms"),
                lambda x: np.sqrt(flow.means() @ (flow.torque @ x) ** 2),
            ),
            "probe": (q.Velocity(**PROBE, over="max"), lambda x: (flow.probe @ x).max()),
        },
        objective=sdc.Quantity("torque", "2 + 6*sin(pi*t)"),
        regularization=sdc.L2(0.1, smoothing=smoothing),
    )


def least_effort():
    """The least spin that gives a torque at the end. Convection changes nothing of it."""
    flow = spin(time := sdc.Time(end=1.2))
    end = flow.torque[-1:]
    return known(
        time,
        sdc.Control(profile=SPIN),
        [flow.penalty(1, 0.1)],
        [(-end, -2.0)],
        more={
            "torque": (q.Torque(**TORQUE, over="end", lower=2, upper=2), lambda x: 2.0),
            "probe": (q.Velocity(**PROBE), lambda x: flow.means() @ flow.probe @ x),
        },
        regularization=sdc.L2(1, smoothing=0.1),
        convection=True,
    )


def capped():
    flow = spin(FROM_REST)
    more = {
        "probe": (q.Velocity(**PROBE, over="max", upper=0.3), lambda x: 0.3),
        "heat": (q.Power(), flow.heat),
    }
    return tracked(sdc.Control(profile=SPIN), [(flow.probe, 0.3)], more=more)


def rising_bound():
    flow = spin(FROM_REST)
    control = sdc.Control(profile=SPIN, upper="0.8 + 0.5*t")
    return tracked(control, [(flow.spins, 0.8 + 0.5 * flow.times)])


def constant():
    flow = spin(PERIODIC)
    return known(
        PERIODIC,
        sdc.Control(direction="tangential", constant=True),
        [flow.tracking(lambda t: 1 + np.sin(np.pi * t)), flow.penalty(0.1, 0)],
        basis=flow.tones(0),
        more={"torque": (q.Torque(**TORQUE), lambda x: flow.means() @ flow.torque @ x)},
        objective=sdc.Tracking([f"(1 + sin(pi*t))*{own}" for own in COUETTE]),
        regularization=sdc.L2(0.1),
    )


def end_target():
    flow = spin(FROM_REST)
    return known(
        FROM_REST,
        sdc.Control(profile=SPIN),
        [flow.squares(flow.probe[-1:], 0.5, 30), flow.penalty(0.1, 0.03)],
        more={"probe": (q.Velocity(**PROBE, over="end"), lambda x: flow.probe[-1] @ x)},
        objective=sdc.Quantity("probe", 0.5, weight=30),
        regularization=sdc.L2(0.1),
    )


def measured():
    """Fit the spin to vectors at twelve phases, which no spin explains in full."""
    flow, radii, angles = spin(PERIODIC), np.array([1.2, 1.45, 1.7]), np.arange(7) * 0.9
    instants = np.arange(7, STEPS, 40)
    speeds = np.outer(1 + np.sin(np.pi * flow.times[instants]), 2 - radii)
    ways = np.c_[np.cos(angles), np.sin(angles)]
    shape = (len(instants), len(radii), len(angles), 2)
    vectors = sdc.Measurements(
        np.broadcast_to(radii[:, None, None] * ways, shape).reshape(-1, 2),
        (speeds[..., None, None] * (ways @ [[0, 1], [-1, 0]])).reshape(-1, 2),
        times=np.repeat(flow.times[instants], len(radii) * len(angles)),
    )
    return known(
        PERIODIC,
        sdc.Control(profile=SPIN),
        [
            flow.squares(flow.speeds(radii)[instants], speeds, 1 / speeds.size),
            flow.penalty(0.002, 0.1),
        ],
        more={"torque": (q.Torque(**TORQUE), lambda x: flow.means() @ flow.torque @ x)},
        objective=vectors,
        regularization=sdc.L2(0.002, smoothing=0.1),
    )


def in_si_units():
    """The waveform in water, in an annulus of a millimetre."""
    plain, length, density = waveform(smoothing=0.05), 1e-3, 1000
    time = length**2 * 0.5 / 1e-6  # So that the kinematic viscosity is that of water.
    torque = density * length**4 / time**2
    problem = sdc.Problem(
        annulus(0.35, length),
        boundaries={
            "inner": sdc.Control(profile=SPIN, lower=-1 / time, upper=1 / time),
            "outer": sdc.Wall(),
        },
        viscosity=1e-3,
        density=density,
        convection=False,
        time=sdc.Time(period=2 * time),
        quantities={"torque": q.Torque(**TORQUE, over="rms")},
        objective=sdc.Quantity("torque", f"{torque}*(2 + 6*sin(pi*t/{time}))"),
        regularization=sdc.L2(0.1 * torque**2 * time**2 / length**3, smoothing=0.05 * time),
    )
    values = {"torque": torque * plain.quantities["torque"]}
    return Known(
        problem, torque**2 * plain.objective, values, time * plain.times, plain.spin / time
    )


KNOWN = {
    "spin_up": tracked,
    "waveform": waveform,
    "least_effort": least_effort,
    # Along the inner wall, the fluid is on the left for a clockwise spin.
    "tangential": lambda: tracked(sdc.Control(direction="tangential", lower=-1.25)),
    "vector": lambda: tracked(sdc.Control(), []),
    "energy": lambda: tracked(sdc.Control(), [], norm=sdc.Energy),
    "late_window": lambda: tracked(during=(0.5, 1.25)),
    "rising_bound": rising_bound,
    "capped": capped,
    "tones": lambda: waveform(
        sdc.Control(profile=SPIN, lower=-0.8, upper=0.8, harmonics=2),
        spin(PERIODIC).tones(2),
        0.04,
        0.8,
    ),
    "constant": constant,
    "end_target": end_target,
    "measured": measured,
    "si_units": in_si_units,
}
