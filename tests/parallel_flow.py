"""A spectral solver for parallel flows in time, which shares no code with the package."""

import numpy as np
from numpy.polynomial import legendre
from scipy import integrate


class Parallel:
    """density·∂w/∂t − div(μ∇w) + μ·drag·w = G(t) for 0 < y < height, by Legendre's polynomials.

    The wall at the top may slip, and the bottom is a wall or an axis. With a `rate`, G is unknown.
    """

    def __init__(self, density, viscosity, height=1.0, axis=False, drag=0.0, slip=None):
        self.density, self.height, self.drag, self.slip = density, height, drag, slip
        self.viscosity = viscosity if callable(viscosity) else lambda shear: viscosity + 0 * shear
        points, weights = legendre.leggauss(80)
        self.y = height * (points + 1) / 2
        self.weights = weights * height / 2 * (2 * np.pi * self.y if axis else 1)
        ends = legendre.legvander([-1.0] * (not axis) + [1.0] * (not slip), 36)
        self.basis = np.linalg.svd(ends)[2][len(ends) :].T
        self.values, self.slopes = self.at(self.y), self.at(self.y, 1)
        self.mass = density * self.values.T * self.weights @ self.values
        self.load = self.weights @ self.values

    def at(self, y, order=0):
        derived = legendre.legder(self.basis, order, 2 / self.height)
        return legendre.legval(2 * np.asarray(y) / self.height - 1, derived).T

    def resisting(self, w):
        shear, top = self.slopes @ w, self.at(self.height)
        viscosity = self.viscosity(np.abs(shear))
        forces = (self.weights * viscosity * shear) @ self.slopes
        forces += self.drag * (self.weights * viscosity * (self.values @ w)) @ self.values
        return forces + (viscosity[0] * top * (top @ w) / self.slip if self.slip else 0)

    def solve(self, end, gradient=None, acceleration=None, start=None, periods=1, kinks=()):
        """Follow a pressure gradient, or the rate's `acceleration`. The last period counts."""
        inverse = np.linalg.inv(self.mass)
        per_gradient = inverse @ self.load

        def driving(t, w):
            if gradient:
                return gradient(t)
            return (acceleration(t) + per_gradient @ self.resisting(w)) / (per_gradient @ self.load)

        def change(t, w):
            return driving(t, w) * per_gradient - inverse @ self.resisting(w)

        w, pieces = 0 * self.load if start is None else start, []
        edges = [0, *kinks, end * periods]
        for span in zip(edges, edges[1:]):  # noqa: RUF007
            size = max(np.abs(change(t, w)).max() for t in np.linspace(*span, 9)) * end
            found = integrate.solve_ivp(
                change, span, w, "Radau", dense_output=True, rtol=1e-9, atol=1e-11 * size
            )
            w = found.y[:, -1]
            pieces.append(found.sol)
        self.w = lambda t: pieces[np.searchsorted(kinks, t)](t + end * (periods - 1))
        self.gradient = lambda t: driving(t, self.w(t))
        return self

    def steady(self, gradient):
        matrix = np.column_stack([self.resisting(w) for w in np.eye(len(self.load))])
        return np.linalg.solve(matrix, gradient * self.load)

    def flux(self, t):
        return self.load @ self.w(t)

    def speed(self, y):
        return lambda t: self.at(y) @ self.w(t)

    def stress(self, y):
        def history(t):
            shear = self.at(y, 1) @ self.w(t)
            return self.viscosity(abs(shear)) * shear

        return history
