"""Flows in time whose quantities are known, from closed forms or from a spectral solver in 1D."""

from dataclasses import dataclass

import numpy as np
import ufl
from bodies import pipe
from helpers import annulus, cube, square
from numpy.polynomial import legendre
from parallel_flow import Parallel
from scipy import integrate, optimize, special

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control import quantity as q

TAU = 2 * np.pi


def over(history, word, first, last):
    """The number that `over` makes of a function of time."""
    if word == "end":
        return float(history(last))
    if word in ("max", "min"):
        sign, times = (1 if word == "max" else -1), np.linspace(first, last, 1001)
        best = np.argmax([sign * history(t) for t in times])
        ends = times[max(best - 1, 0)], times[min(best + 1, 1000)]
        found = optimize.minimize_scalar(
            lambda t: -sign * history(t), bounds=ends, options={"xatol": 1e-9 * last}
        )
        return sign * max(-found.fun, sign * history(times[best]))
    power = 2 if word == "rms" else 1
    points, weights = legendre.leggauss(6)
    edges = np.linspace(first, last, 201)
    times = edges[:-1, None] + np.diff(edges)[:, None] * (points + 1) / 2
    mean = np.mean([weights @ [history(t) ** power for t in row] / 2 for row in times])
    return mean * (last - first) if word == "integral" else mean ** (1 / power)


@dataclass(frozen=True)
class Known:
    problem: sdc.Problem
    truths: dict


def known(domain, boundaries, time, quantities, **fluid):
    """`quantities` pairs each with its history, or with its number."""
    stated = {name: own for name, (own, _) in quantities.items()}
    truths = {
        name: over(truth, own.over or "mean", *(own.during or (0, time.end or time.period)))
        if callable(truth)
        else truth
        for name, (own, truth) in quantities.items()
    }
    problem = sdc.Problem(domain, boundaries=boundaries, time=time, quantities=stated, **fluid)
    return Known(problem, truths)


def channel(left, right=None, **walls):
    walls = {"top": sdc.Wall(), "bottom": sdc.Wall()} | walls
    return {"left": left, "right": right or sdc.Outflow()} | {k: v for k, v in walls.items() if v}


def wave(amplitude, omega=TAU):
    return lambda t: (amplitude * np.exp(1j * omega * t)).real


def shaken_plate():
    """Stokes's second problem, in a slit."""
    k = np.sqrt(1j * TAU / 0.1)
    heat = integrate.quad(lambda y: 0.1 * abs(k * np.cosh(k * y) / np.sinh(k)) ** 2 / 2, 0, 1)[0]
    quantities = {
        "drag": (q.Force("top", (1, 0), over="max"), wave(-0.1 * k / np.tanh(k))),
        "speed": (
            q.Velocity((1, 0), point=(0.4, 0.7), over="rms"),
            wave(np.sinh(0.7 * k) / np.sinh(k)),
        ),
        "flux": (q.Flux("right", over="end"), wave((np.cosh(k) - 1) / k / np.sinh(k))),
        "heat": (q.Power(), heat),
    }
    sides = channel(sdc.Outflow(), top=sdc.Velocity(("cos(2*pi*t)", 0)))
    return known(square(), sides, sdc.Time(period=1), quantities, viscosity=0.1, density=1)


def jerked_plate():
    """Stokes's first problem, in a slit: the plate starts abruptly."""
    n = np.arange(1, 2000)
    decays = 0.2 * (n * np.pi) ** 2
    impulse = -0.2 * (
        0.5 + 2 * (np.pi**2 / 6 / (0.2 * np.pi**2) - np.sum(np.exp(-decays / 2) / decays))
    )

    def floor(t):
        return 0.2 * (1 + 2 * np.sum((-1.0) ** n * np.exp(-decays * t)))

    def flux(t):
        return 0.5 - np.sum(4 / (n[::2] * np.pi) ** 2 * np.exp(-decays[::2] * t))

    quantities = {
        "impulse": (q.Force("top", (1, 0), over="integral"), impulse),
        "floor": (q.Force("bottom", (1, 0), over="end"), floor),
        "flux": (q.Flux("right", during=(0.1, 0.4)), flux),
    }
    sides = channel(sdc.Outflow(), top=sdc.Velocity((1, 0)))
    return known(square(), sides, sdc.Time(end=0.5), quantities, viscosity=0.2, density=1)


def water_pipe():
    """A pulse of pressure in a pipe of 2 mm, in SI units and on a graded mesh."""
    flow = Parallel(998, 1e-3, 1e-3, axis=True)
    flow.solve(0.4, lambda t: 100 * np.exp(-(((t - 0.15) / 0.03) ** 2)))
    quantities = {
        "volume": (q.Flux("right", over="integral"), flow.flux),
        "shear": (q.Shear("top", over="max"), lambda t: abs(flow.stress(1e-3)(t))),
        "speed": (q.Velocity((1, 0), point=(2e-3, 3e-4), over="end"), flow.speed(3e-4)),
    }
    sides = channel(sdc.Pressure("0.5*exp(-((t - 0.15)/0.03)^2)"), bottom=None)
    domain = pipe(4, lambda points: points * [5e-3, 1e-3], grading=0.7)
    return known(domain, sides, sdc.Time(end=0.4), quantities, viscosity=1e-3, density=998)


def shallow_layer():
    """A pressure that oscillates, between a floor and a lid."""
    k = np.sqrt(12 / 0.4**2 + 5j * TAU / 0.3)
    amplitude = 0.4 * (1 - 2 / k * np.tanh(k / 2)) / (0.3 * k**2)
    quantities = {
        "flux": (q.Flux("right", over="max"), wave(amplitude)),
        "half": (q.Flux("right", over="integral", during=(0.1, 0.6)), wave(amplitude)),
        "wall": (q.Force("top", (1, 0), over="rms"), wave(0.4 * np.tanh(k / 2) / k)),
    }
    sides, fluid = channel(sdc.Pressure("cos(2*pi*t)")), {"viscosity": 0.3, "density": 5}
    return known(square(), sides, sdc.Time(period=1), quantities, depth=0.4, **fluid)


def taylor_green():
    """Vortices that decay, and that a uniform stream carries along."""

    def velocity(x, t, lib=ufl):
        decay, (a, b) = lib.exp(-2 * 0.02 * 9 * t), (3 * (x[0] - t), 3 * x[1])
        return [1 + lib.sin(a) * lib.cos(b) * decay, -lib.cos(a) * lib.sin(b) * decay]

    def pressure(x, y, t):
        return (np.cos(6 * (x - t)) + np.cos(6 * y)) / 4 * np.exp(-4 * 0.02 * 9 * t)

    def heat(t):
        along = 0.5 + (np.sin(6 * (1 - t)) + np.sin(6 * t)) / 12
        return 4 * 0.02 * 9 * along * (0.5 + np.sin(6) / 12) * np.exp(-4 * 0.02 * 9 * t)

    def drop(t):
        return pressure(0.3, 0.4, t) - pressure(0.8, 0.55, t)

    quantities = {
        "near": (q.Pressure(point=(0.3, 0.4)), None),
        "far": (q.Pressure(point=(0.8, 0.55)), None),
        "drop": (q.Formula("near - far", over="min"), drop),
        "speed": (
            q.Velocity((0, 1), point=(0.6, 0.45), over="end"),
            lambda t: velocity((0.6, 0.45), t, np)[1],
        ),
        "heat": (q.Power(over="integral"), heat),
    }
    sides = {"all": sdc.Velocity(lambda x, t: velocity(x, t), where="otherwise")}
    time = sdc.Time(end=1, start=lambda x: velocity(x, 0))
    return known(square(6), sides, time, quantities, viscosity=0.02, density=1)


def rocked_cylinder():
    """The inner cylinder turns back and forth."""
    k = np.sqrt(2j / 0.25)
    a, b = np.linalg.solve([[special.iv(1, k * r), special.kv(1, k * r)] for r in (1, 2)], [1, 0])

    def torque(r):
        return TAU * r**2 * 0.25 * k * (a * special.iv(2, k * r) - b * special.kv(2, k * r))

    quantities = {
        "inner": (q.Torque("inner", (0, 0), over="rms"), wave(torque(1), 2)),
        "outer": (q.Torque("outer", (0, 0), over="max"), wave(-torque(2), 2)),
        "work": (q.Power(boundary="inner"), -torque(1).real / 2),
    }
    sides = {"inner": sdc.Velocity(("-y*cos(2*t)", "x*cos(2*t)")), "outer": sdc.Wall()}
    return known(annulus(), sides, sdc.Time(period=np.pi), quantities, viscosity=0.25, density=1)


def shaken_cylinder():
    """The inner cylinder shakes, with no convection: its added mass and its drag."""
    k, rows = np.sqrt(3j * 2 / 0.4), []
    for r in (1, 2):
        rows += [[r, 1 / r, special.iv(1, k * r), special.kv(1, k * r)]]
        rows += [[1, -1 / r**2, k * special.ivp(1, k * r), k * special.kvp(1, k * r)]]
    a, b, c, d = np.linalg.solve(rows, [1, 1, 0, 0])
    force = np.pi * 6j * (a - b + c * special.iv(1, k) + d * special.kv(1, k))
    quantities = {
        "peak": (q.Force("inner", (1, 0), over="max"), wave(force, 3)),
        "drag": (q.Formula("peak*cos(3*t)", over="mean"), force.real / 2),
        "last": (q.Force("inner", (1, 0), over="end"), wave(force, 3)),
    }
    sides = {"inner": sdc.Velocity(("cos(3*t)", 0)), "outer": sdc.Wall()}
    fluid = {"viscosity": 0.4, "density": 2, "convection": False}
    return known(annulus(), sides, sdc.Time(period=TAU / 3), quantities, **fluid)


def balloon():
    """With no density, only a Windkessel remembers. A pressure fills it through a slit."""
    series, parallel = 12 * 0.5 + 2, 1 / (1 / (12 * 0.5 + 2) + 1 / 20)
    tau, last = 0.05 * parallel, parallel * (7 / series + 1 / 20)

    def stored(t):
        return last + (1 - last) * np.exp(-t / tau)

    quantities = {
        "flux": (q.Flux("right", over="integral"), lambda t: (7 - stored(t)) / series),
        "pressure": (
            q.Pressure(boundary="right", over="end"),
            lambda t: stored(t) + 2 * (7 - stored(t)) / series,
        ),
    }
    outlet = sdc.Pressure(1, resistance=2, compliance=0.05, distal_resistance=20)
    return known(
        square(), channel(sdc.Pressure(7), outlet), sdc.Time(end=0.6), quantities, viscosity=0.5
    )


def square_duct():
    """Womersley's flow through a square."""
    n = np.arange(1, 4000, 2)
    k = np.sqrt((n * np.pi) ** 2 + 20j)
    conductance = np.sum(8 / (n * np.pi * k) ** 2 * (1 - 2 / k * np.tanh(k / 2))) / 0.1
    quantities = {
        "drop": (q.Pressure(boundary="left", over="max"), wave(1 / conductance, 2)),
        "drag": (q.Force("walls", (1, 0, 0), over="rms"), wave(1 / conductance - 2j, 2)),
    }
    sides = {"left": sdc.Velocity(inflow="cos(2*t)"), "right": sdc.Outflow()}
    sides["walls"] = sdc.Wall(where="otherwise")
    fluid = {"viscosity": 0.1, "density": 1, "convection": False}
    return known(cube((1, 4, 4)), sides, sdc.Time(period=np.pi), quantities, **fluid)


def slipping_wall():
    """A force that changes with time, along a wall that slips."""
    flow = Parallel(2, 0.1, slip=0.2).solve(3, lambda t: t * np.sin(4 * t))
    quantities = {
        "least": (q.Flux("right", over="min", during=(0.5, 2.5)), flow.flux),
        "floor": (q.Force("bottom", (1, 0), over="end"), flow.stress(0)),
        "slip": (q.Velocity((1, 0), boundary="top", over="rms"), flow.speed(1)),
    }
    sides = channel(sdc.Outflow(), top=sdc.Slip(slip_length=0.2))
    fluid = {"viscosity": 0.1, "density": 2, "force": ("t*sin(4*t)", 0)}
    return known(square(), sides, sdc.Time(end=3), quantities, **fluid)


def thinning_pulse():
    """A rate that rises and falls, of a fluid that thins."""
    flow = Parallel(1, lambda shear: 0.02 + 0.2 * (1 + shear**2) ** -0.3)
    flow.solve(1, acceleration=lambda t: np.pi * np.sin(TAU * t))
    quantities = {
        "drop": (q.Pressure(boundary="left", over="min"), flow.gradient),
        "drag": (q.Force("bottom", (1, 0)), flow.stress(0)),
        "core": (q.Velocity((1, 0), point=(0.6, 0.45), over="end"), flow.speed(0.45)),
    }
    sides = channel(sdc.Velocity(inflow="sin(pi*t)^2"))
    fluid = {"viscosity": "0.02 + 0.2*(1 + shear_rate^2)^-0.3", "density": 1}
    return known(square(), sides, sdc.Time(end=1), quantities, **fluid)


def run_down():
    """From the steady flow in a pipe, the pressure falls and turns round."""
    flow = Parallel(3, 0.2, axis=True)
    flow.solve(2, lambda t: np.cos(t**2), start=flow.steady(1))
    quantities = {
        "flux": (q.Flux("right", over="end"), flow.flux),
        "drag": (q.Force("top", (1, 0), over="min"), lambda t: -TAU * flow.stress(1)(t)),
        "volume": (q.Flux("right", over="integral"), flow.flux),
    }
    sides, time = channel(sdc.Pressure("cos(t^2)"), bottom=None), sdc.Time(end=2, start="steady")
    return known(pipe(3), sides, time, quantities, viscosity=0.2, density=3)


def trapezoid():
    """A pressure from a table with corners."""
    times, values = [0, 0.13, 0.4, 0.47, 1], [0, 2, 2, -1, -1]
    flow = Parallel(1, 0.15).solve(1, lambda t: np.interp(t, times, values), kinks=times[1:-1])
    quantities = {
        "most": (q.Flux("right", over="max"), flow.flux),
        "last": (q.Flux("right", over="end"), flow.flux),
        "drag": (q.Force("bottom", (1, 0), over="rms"), flow.stress(0)),
    }
    sides = channel(sdc.Pressure(sdc.Waveform(times, values)))
    return known(square(), sides, sdc.Time(end=1), quantities, viscosity=0.15, density=1)


def ethier_steinman():
    """Ethier and Steinman's flow in space, which decays."""

    def velocity(x, t, lib=ufl):
        def component(x, y, z):
            return lib.exp(0.8 * x) * lib.sin(0.8 * y + 1.6 * z) + lib.exp(0.8 * z) * lib.cos(
                0.8 * x + 1.6 * y
            )

        decay = -0.8 * lib.exp(-0.2 * 1.6**2 * t)
        return [decay * component(x[k], x[(k + 1) % 3], x[(k + 2) % 3]) for k in range(3)]

    def pressure(x, t):  # The flow is Beltrami's.
        return -np.sum(np.square(velocity(x, t, np))) / 2

    near, far = (0.3, 0.4, 0.45), (0.7, 0.55, 0.6)
    quantities = {
        "near": (q.Pressure(point=near), None),
        "far": (q.Pressure(point=far), None),
        "drop": (
            q.Formula("near - far", over="mean"),
            lambda t: pressure(near, t) - pressure(far, t),
        ),
        "speed": (
            q.Velocity((1, 0, 0), point=near, over="end"),
            lambda t: velocity(near, t, np)[0],
        ),
    }
    sides = {"all": sdc.Velocity(lambda x, t: velocity(x, t), where="otherwise")}
    time = sdc.Time(end=0.5, start=lambda x: velocity(x, 0))
    return known(cube((3, 3, 3)), sides, time, quantities, viscosity=0.2, density=1)


KNOWN = {
    make.__name__: make
    for make in (
        shaken_plate,
        jerked_plate,
        water_pipe,
        shallow_layer,
        taylor_green,
        rocked_cylinder,
        shaken_cylinder,
        balloon,
        square_duct,
        slipping_wall,
        thinning_pulse,
        run_down,
        trapezoid,
        ethier_steinman,
    )
}
