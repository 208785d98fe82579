"""An independent solver for small problems: dense NumPy on the explicit fine mesh.

It shares no code with the package, and follows the mathematics of docs/method.md directly.
"""

import numpy as np
from scipy.linalg import cholesky, null_space, solve_triangular
from scipy.optimize import linprog, lsq_linear


def _quadrature():
    """A collapsed Gauss rule as barycentric points, with weights that sum to one."""
    t, w = np.polynomial.legendre.leggauss(4)
    s, t = np.meshgrid((t + 1) / 2, (t + 1) / 2)
    points = np.stack([s, t * (1 - s), (1 - s) * (1 - t)], axis=-1).reshape(-1, 3)
    return points, (np.outer(w, w) / 2 * (1 - s)).ravel()


class Oracle:
    """The problem as min ½xᵀHx + cᵀx + constant, within bounds and with Cx = d."""

    def __init__(self, spec):
        self.spec = spec
        self._split_cells()
        self._assemble()
        self._classify()
        self._reduce()

    def _split_cells(self):
        points, self.middle, self.cells = list(self.spec.points), {}, []

        def middle(a, b):
            if frozenset((a, b)) not in self.middle:
                self.middle[frozenset((a, b))] = len(points)
                points.append((points[a] + points[b]) / 2)
            return self.middle[frozenset((a, b))]

        for a, b, c in self.spec.triangles:
            ab, bc, ca = middle(a, b), middle(b, c), middle(c, a)
            self.cells += [(a, ab, ca), (ab, b, bc), (ca, bc, c), (ab, bc, ca)]
        self.points = np.array(points)

    def _assemble(self):
        spec, n = self.spec, len(self.points)
        stiffness, mass = np.zeros((n, n)), np.zeros((n, n))
        divergence = np.zeros((len(spec.triangles), n, 2))
        self.force, self.target, self.constant = np.zeros((n, 2)), np.zeros((n, 2)), 0.0
        basis, weights = _quadrature()
        for index, cell in enumerate(map(list, self.cells)):
            affine = np.c_[np.ones(3), self.points[cell]]
            area, gradients = abs(np.linalg.det(affine)) / 2, np.linalg.inv(affine)[1:].T
            x, weighted = (basis @ self.points[cell]).T, basis.T * weights * area
            stiffness[np.ix_(cell, cell)] += area * gradients @ gradients.T
            divergence[index // 4, cell] += area * gradients
            self.force[cell] += weighted @ spec.force(*x)
            if spec.observed[index // 4]:
                mass[np.ix_(cell, cell)] += weighted @ basis
                self.target[cell] += weighted @ spec.target(*x)
                self.constant += area * weights @ (spec.target(*x) ** 2).sum(axis=1) / 2
        self.stiffness, self.mass = np.kron(stiffness, np.eye(2)), np.kron(mass, np.eye(2))
        self.divergence = divergence.reshape(len(divergence), -1)

    def _classify(self):
        n = len(self.points)
        on = {kind: np.zeros(n, dtype=bool) for kind in ("wall", "velocity", "outflow", "control")}
        given, lower, upper = np.zeros((n, 2)), np.full((n, 2), -np.inf), np.full((n, 2), np.inf)
        for part in self.spec.parts:
            nodes = [node for a, b in part.edges for node in (a, b, self.middle[frozenset((a, b))])]
            on[part.kind][nodes], x = True, self.points[nodes].T
            if part.kind == "velocity":
                given[nodes] = part.value(*x)
            elif part.kind == "control":
                lower[nodes] = np.maximum(lower[nodes], part.lower(*x))
                upper[nodes] = np.minimum(upper[nodes], part.upper(*x))
        given[on["wall"]] = 0
        self.nodes = on["control"] & ~(on["wall"] | on["velocity"] | on["outflow"])
        self.given, self.lower, self.upper = given.ravel(), lower[self.nodes], upper[self.nodes]
        self.lower, self.upper = self.lower.ravel(), self.upper.ravel()
        self.free = np.repeat(~(on["wall"] | on["velocity"] | on["control"]), 2)
        self.inside = np.repeat(~np.any(list(on.values()), axis=0), 2)

    def _reduce(self):
        spec, a, b, free = self.spec, self.stiffness, self.divergence, self.free
        lift = np.eye(len(a))[:, np.repeat(self.nodes, 2)]
        constants = null_space(b[:, free].T, rcond=1e-10)
        self.rows, self.fluxes = constants.T @ b @ lift, -constants.T @ b @ self.given
        # The first column is the part that does not depend on the control.
        u = np.c_[self.given, lift]
        saddle = np.block([[a[free][:, free], b[:, free].T], [b[:, free], constants @ constants.T]])
        loads = -np.r_[a[free] @ u, b @ u]
        loads[: free.sum(), 0] += self.force.ravel()[free] / spec.viscosity
        u[free] = np.linalg.solve(saddle, loads)[: free.sum()]
        z = np.c_[-spec.reference(*self.points.T).ravel(), lift]
        z[self.inside] -= np.linalg.solve(a[self.inside][:, self.inside], a[self.inside] @ z)
        quadratic, linear = u.T @ self.mass @ u + spec.rho * z.T @ a @ z, self.target.ravel() @ u
        self.hessian, self.linear = quadratic[1:, 1:], quadratic[0, 1:] - linear[1:]
        self.constant += quadratic[0, 0] / 2 - linear[0]

    def unknowns(self, solution):
        """The solution's control in this solver's order."""
        table, mine = solution.control_nodes, self.points[self.nodes]
        assert len(table.points) == len(mine)
        return table.control[np.linalg.norm(mine[:, None] - table.points, axis=2).argmin(1)].ravel()

    def objective(self, x):
        return x @ self.hessian @ x / 2 + self.linear @ x + self.constant

    def residual(self, x):
        """The worst relative violation of feasibility or of a sign, for the best multipliers."""
        size = max(abs(x).max(), abs(self.given).max(), 1e-300)
        scale = max(abs(self.hessian).sum(axis=1).max() * size, abs(self.linear).max())
        gradient, rows = (self.hessian @ x + self.linear) / scale, self.rows.T
        can_fall, can_rise = x > self.lower + 1e-13 * size, x < self.upper - 1e-13 * size
        slopes = np.r_[rows[can_fall], -rows[can_rise]]
        values = np.r_[gradient[can_fall], -gradient[can_rise]]
        for zoom in (1, 1e6):  # The second pass is below the linear programme's own tolerance.
            cost, bounds = (
                np.r_[np.zeros(len(rows.T)), 1],
                [(None, None)] * len(rows.T) + [(0, None)],
            )
            best = linprog(
                cost, np.c_[slopes, -np.ones(len(slopes))], -zoom * values, bounds=bounds
            )
            values = values + slopes @ best.x[:-1] / zoom
        outside = np.maximum(self.lower - x, x - self.upper).max()
        leak = abs(self.rows @ x - self.fluxes).max(initial=0)
        return max(values.max(initial=0), outside / size, leak / size)

    def minimiser(self):
        """By bounded least squares, with an augmented Lagrangian for the flux."""
        root = cholesky(self.hessian)
        weight = 1e4 * np.sqrt(abs(self.hessian).max())
        matrix, shift = np.r_[root, weight * self.rows], np.zeros(len(self.rows))
        moves = self.lower < self.upper
        x = np.where(moves, 0.0, self.lower)
        for _ in range(6):
            goal = np.r_[
                -solve_triangular(root, self.linear, trans="T"), weight * (self.fluxes + shift)
            ]
            goal -= matrix[:, ~moves] @ x[~moves]
            bounds = self.lower[moves], self.upper[moves]
            if moves.any():
                x[moves] = lsq_linear(
                    matrix[:, moves], goal, bounds, "bvls", tol=1e-15, max_iter=5000
                ).x
            shift += self.fluxes - self.rows @ x
        return x
