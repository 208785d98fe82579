"""Synthetic PIV behind a step at Re 100, in SI units, with its true flow."""

from dataclasses import replace
from functools import cache

import numpy as np
from helpers import COMM

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control import quantity as q
from stokes_dirichlet_control.examples.meshing import boxes, the_rest, with_groups
from stokes_dirichlet_control.mesh.triangulation import build_domain

HEIGHT, PEAK = 0.01, 0.12 * 4 / 27  # The inlet's, and the greatest speed there.
INFLOW = ("0.12*((y - 0.01)/0.01)^2*(1 - (y - 0.01)/0.01)", 0)
INLET = np.c_[np.full(101, -HEIGHT), np.linspace(HEIGHT, 2 * HEIGHT, 101)]
QUANTITIES = {"drop": q.Pressure(boundary="inlet"), "rate": q.Flux("outlet")}


def step(inlet=None, **changes):
    """The inlet is one height before the step."""
    ticks = [np.r_[-1:6:43j, 6.25:12:24j] * HEIGHT, np.linspace(0, 2 * HEIGHT, 15)]
    grid = boxes(ticks, lambda x, y: (x > 0) | (y > HEIGHT))
    groups = {"inlet": lambda x, y: x < -0.00999, "outlet": lambda x, y: x > 0.1199}
    domain = build_domain(COMM, lambda: with_groups(*grid, groups | {"walls": the_rest}))
    sides = {"inlet": inlet or sdc.Control(), "outlet": sdc.Outflow(), "walls": sdc.Wall()}
    water = {"viscosity": 1e-3, "density": 1000, "element": "taylor-hood"}
    return sdc.Problem(domain, boundaries=sides, quantities=QUANTITIES, **water | changes)


@cache
def truth():
    return sdc.solve(sdc.refine(step(sdc.Velocity(INFLOW))))


def vectors(seed, first=-HEIGHT, wild=0.0, noise=0.05, **keys):
    """A grid of 1.5 by 1 mm from x = `first`, with noise and wild vectors as shares."""
    random = np.random.default_rng(seed)
    x, y = np.mgrid[first + 5e-4 : 0.06 : 1.5e-3, 5e-4:0.02:1e-3].reshape(2, -1)
    points = np.c_[x, y][(x > 0) | (y > HEIGHT)]
    values = truth().at(points) + noise * PEAK * random.normal(size=points.shape)
    is_wild = random.random(len(points)) < wild
    values[is_wild] = random.uniform(-2 * PEAK, 2 * PEAK, (is_wild.sum(), 2))
    return sdc.Measurements(points, values, **keys), is_wild


def fit(term, **changes):
    return sdc.solve(replace(step(objective=term, regularization=sdc.H1("auto")), **changes))


def inflow_error(solution):
    true = truth().at(INLET)
    return np.linalg.norm(solution.at(INLET) - true) / np.linalg.norm(true)
