"""The quantities of a plane flow whose fields are known, by Gauss's rule and without a mesh."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stokes_dirichlet_control.quantity import (
    Flux,
    Force,
    Integral,
    Power,
    Pressure,
    Shear,
    Torque,
    Velocity,
)


class Rule(NamedTuple):
    """Vectors have their components first."""

    x: np.ndarray
    weights: np.ndarray
    normal: np.ndarray | None = None


def gauss(breaks):
    nodes, weights = np.polynomial.legendre.leggauss(24)
    starts, halves = np.array(breaks[:-1])[:, None], np.diff(breaks)[:, None] / 2
    return (starts + halves * (nodes + 1)).ravel(), (halves * weights).ravel()


def line(start, end, breaks=(0, 0.5, 1)):
    """With the fluid on its left."""
    (t, weights), (dx, dy) = gauss(breaks), np.subtract(end, start)
    length = np.hypot(dx, dy)
    x = np.array([start[0] + t * dx, start[1] + t * dy])
    return Rule(x, length * weights, np.outer([dy, -dx], np.ones_like(t)) / length)


def box(x_breaks, y_breaks):
    (x, x_weights), (y, y_weights) = gauss(x_breaks), gauss(y_breaks)
    return Rule(np.reshape(np.meshgrid(x, y), (2, -1)), np.outer(y_weights, x_weights).ravel())


def fan(rim, breaks):
    """Over the rays from the origin to a boundary rule, between these shares of their lengths."""
    t, weights = gauss(breaks)
    areas = np.outer(rim.weights * np.sum(rim.x * rim.normal, axis=0), t * weights)
    return Rule(np.multiply.outer(rim.x, t).reshape(2, -1), areas.ravel())


def joined(*rules):
    return Rule(*(np.concatenate(arrays, axis=-1) for arrays in zip(*rules)))


@dataclass(frozen=True)
class Fields:
    """`flow(x, np)` gives u, v and p, for complex x too. `rules` has the whole domain as None."""

    flow: Callable
    rules: dict
    viscosity: float = 1.0
    density: float = 0.0
    closed: bool = False

    @cached_property
    def level(self):
        x, weights, _ = self.rules[None]
        return np.average(self.flow(x, np)[2], weights=weights) if self.closed else 0.0

    def at(self, x):
        """u, ∇u by complex steps, and p."""
        *u, p = self.flow(x, np)
        steps = [np.imag(self.flow(x + 1e-100j * axis[:, None], np)[:2]) for axis in np.eye(2)]
        return np.array(u), 1e100 * np.stack(steps, axis=1), p - self.level

    def rule(self, quantity):
        given = vars(quantity)
        if given.get("point") is not None:
            return Rule(np.array(quantity.point, dtype=float)[:, None], np.ones(1))
        place = given.get("boundary") or given.get("region")
        return joined(*map(self.rules.get, place)) if type(place) is list else self.rules[place]

    def load(self, rule, momentum=False):
        """What the fluid exerts on the boundary, per length."""
        u, grad_u, p = self.at(rule.x)
        stress = self.viscosity * (grad_u + grad_u.swapaxes(0, 1))
        stress -= momentum * self.density * u * u[:, None]
        return p * rule.normal - np.sum(stress * rule.normal, axis=1)

    def value(self, quantity):
        x, weights, normal = rule = self.rule(quantity)
        (u, grad_u, p), shares = self.at(x), weights / weights.sum()
        match quantity:
            case Force(direction=along, momentum=momentum):
                return along @ self.load(rule, momentum) @ weights / np.hypot(*along)
            case Torque(about=about, momentum=momentum):
                return _cross(x - np.c_[about], self.load(rule, momentum)) @ weights
            case Flux():
                return np.sum(u * normal, axis=0) @ weights
            case Pressure():
                return p @ shares
            case Velocity(direction=along):
                return along @ u @ shares / np.hypot(*along)
            case Shear():
                return np.sqrt(_cross(normal, self.load(rule)) ** 2 @ shares)
            case Power(boundary=None):
                return self.viscosity / 2 * np.sum((grad_u + grad_u.swapaxes(0, 1)) ** 2 @ weights)
            case Power():
                return -np.sum(u * self.load(rule) @ weights)
            case Integral(density=density):
                return density(u, grad_u, p, x, *([] if normal is None else [normal])) @ weights

    def rows(self, **quantities):
        return {name: (quantity, self.value(quantity)) for name, quantity in quantities.items()}


def _cross(a, b):
    return a[0] * b[1] - a[1] * b[0]
