"""A face of a feasible set: some entries are held at their bounds, and some balances must hold."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.linalg import splu

from ..support.arrays import Floats, Mask

_MOST_PRODUCTS = 500


class Quadratic(Protocol):
    """A strictly convex quadratic, as far as the method needs to know it."""

    metric: Floats  # About the diagonal of the Hessian: the c of the method.
    accuracy: float  # The relative error of `solve_free`, or zero.

    def gradient(self, x: Floats) -> Floats:
        """The gradient at x."""

    def solve_free(self, free: Mask, columns: Floats) -> Floats:
        """Solve with the Hessian's free rows and columns. The other entries come back zero."""


class Face:
    """The points with rows·x = fluxes, whose `held` entries stay. The rows are few."""

    def __init__(self, rows: Any, fluxes: Floats, held: Mask, metric: Floats) -> None:
        self._rows, self._fluxes, self._held = rows, fluxes, held
        self._shifts = self._dual_rows(rows * (~held / metric))

    def _dual_rows(self, directions: Any) -> Any:
        """The least changes that each raise one balance by 1, and no other."""
        return np.linalg.solve(directions @ self._rows.T, directions)

    def onto(self, x: Floats) -> Floats:
        """The nearest point that meets the balances."""
        return x - (self._rows @ x - self._fluxes) @ self._shifts

    def lagrangian(self, gradient: Floats) -> Floats:
        """A gradient, less what the balances' multipliers take up."""
        return gradient - (self._shifts @ gradient) @ self._rows

    def minimum(self, function: Quadratic, x: Floats, gradient: Floats) -> Floats:
        """The minimum, from a point on the face with its gradient, by one solve for each row."""
        rows, size = self._rows, len(function.metric)
        columns = np.column_stack([self.lagrangian(gradient), *rows])
        solved = np.zeros_like(columns)
        solved[:size] = function.solve_free(~self._held[:size], columns[:size])
        x, responses = x - solved[:, 0], solved[:, 1:]
        for _ in range(2):  # The second pass removes what cancellation left of the flux.
            x = x - responses @ np.linalg.solve(rows @ responses, rows @ x - self._fluxes)
        return x


class SparseFace(Face):
    """A face with many sparse rows. Its function must have a product and a preconditioner."""

    def _dual_rows(self, directions: Any) -> Any:
        if not directions.shape[0]:
            return directions
        sizes = sparse.diags_array(1 / np.sqrt((directions * self._rows).sum(axis=1)))
        coupling = sparse.csc_array(sizes @ directions @ self._rows.T @ sizes)
        inverse = sparse.csr_array(splu(coupling).solve(np.eye(coupling.shape[0])))
        return sizes @ inverse @ sizes @ directions

    def along(self, step: Floats) -> Floats:
        """The nearest step that keeps the balances."""
        return step - (self._rows @ step) @ self._shifts

    def minimum(self, function: Any, x: Floats, gradient: Floats) -> Floats:
        """The minimum, by conjugate gradients along the face."""
        free, slacks = ~self._held[: (size := len(function.metric))], (0, len(x) - size)
        precondition = function.preconditioner(free)

        def product(step: Floats) -> Floats:
            return ~self._held * self.lagrangian(np.pad(function @ step[:size], slacks))

        def smoothed(residual: Floats) -> Floats:
            return self.along(np.pad(precondition(residual[:size]), slacks))

        load = ~self._held * self.lagrangian(gradient)
        least = 1e-24 * float(gradient[:size] @ precondition(free * gradient[:size]))
        return self.onto(x - conjugate_gradients(product, smoothed, load, function.accuracy, least))


def conjugate_gradients(
    product: Callable[[Floats], Floats],
    precondition: Callable[[Floats], Floats],
    load: Floats,
    accuracy: float,
    least: float = 0.0,
) -> Floats:
    """Solve to a relative accuracy in the energy, or until the `least` energy is left.

    SciPy's method goes by the residual, in which steps of very different lengths hide each other.
    """
    x, residual = 0 * load, load
    direction = precondition(load)
    size = direction @ load
    goal = max(accuracy**2 * size, least)
    for _ in range(_MOST_PRODUCTS):
        if size <= goal:
            break
        length = size / (direction @ (image := product(direction)))
        x, residual = x + length * direction, residual - length * image
        before, size = size, (smoothed := precondition(residual)) @ residual
        direction = smoothed + size / before * direction
    return x
