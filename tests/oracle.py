"""An independent solver for small problems: dense NumPy on the explicit fine mesh.

It shares no code with the package, and follows the mathematics of docs/method.md directly.
"""

import numpy as np
from scipy.linalg import cholesky, null_space, solve_triangular
from scipy.optimize import linprog, lsq_linear
from scipy.sparse.csgraph import connected_components


def _quadrature():
    """A collapsed Gauss rule as barycentric points, with weights that sum to one."""
    t, w = np.polynomial.legendre.leggauss(4)
    s, t = np.meshgrid((t + 1) / 2, (t + 1) / 2)
    points = np.stack([s, t * (1 - s), (1 - s) * (1 - t)], axis=-1).reshape(-1, 3)
    return points, (np.outer(w, w) / 2 * (1 - s)).ravel()


class Oracle:
    """The problem as min ½xᵀHx + cᵀx + constant, within bounds and with low ≤ Cx ≤ high."""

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
        (basis, weights), gravity = _quadrature(), self._even_force()
        for index, cell in enumerate(map(list, self.cells)):
            affine = np.c_[np.ones(3), self.points[cell]]
            area, gradients = abs(np.linalg.det(affine)) / 2, np.linalg.inv(affine)[1:].T
            x, weighted = (basis @ self.points[cell]).T, basis.T * weights * area
            stiffness[np.ix_(cell, cell)] += area * gradients @ gradients.T
            divergence[index // 4, cell] += area * gradients
            self.force[cell] += weighted @ spec.force(*x)
            self.force[cell] += area * gradients * (gravity @ self.points[cell].mean(axis=0))
            if spec.observed[index // 4]:
                mass[np.ix_(cell, cell)] += weighted @ basis
                self.target[cell] += weighted @ spec.target(*x)
                self.constant += area * weights @ (spec.target(*x) ** 2).sum(axis=1) / 2
        self.stiffness, self.mass = np.kron(stiffness, np.eye(2)), np.kron(mass, np.eye(2))
        self.divergence = divergence.reshape(len(divergence), -1)
        self._press_outflows(gravity)

    def _press_outflows(self, gravity):
        """Each connected opening has a hydrostatic pressure with the mean zero."""
        edges = [edge for part in self.spec.parts if part.kind == "outflow" for edge in part.edges]
        edges, links = np.array(edges, dtype=int).reshape(-1, 2), np.eye(len(self.points))
        links[tuple(edges.T)] = 1
        openings = connected_components(links, directed=False)[1][edges[:, 0]]
        lengths = np.linalg.norm(np.diff(self.points[edges], axis=1)[:, 0], axis=1)
        for (a, b), opening in zip(edges, openings):
            centre = np.average(self.points[edges].mean(axis=1), 0, lengths * (openings == opening))
            (cell,) = (cell for cell in self.spec.triangles if a in cell and b in cell)
            normal = (self.points[b] - self.points[a]) @ [[0, -1], [1, 0]] / 2
            normal *= np.sign(normal @ (self.points[a] - self.points[list(cell)].mean(axis=0)))
            middle = self.middle[frozenset((a, b))]
            for half in ([a, middle], [middle, b]):
                pressures = (self.points[half] - centre) @ gravity
                self.force[half] -= np.outer((pressures + pressures.sum()) / 6, normal)

    def _even_force(self):
        """Its potential is added to the discrete pressure, which adds (potential, div v)."""
        corners, (basis, weights) = self.points[np.array(self.cells)], _quadrature()
        areas = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
        mean = np.average([weights @ self.spec.force(*(basis @ c).T) for c in corners], 0, areas)
        variation = np.linalg.norm(self.spec.force(*self.points.T) - mean, axis=1).max()
        return mean * (variation < 0.1 * np.linalg.norm(mean))

    def _classify(self):
        n = len(self.points)
        kinds = ("wall", "velocity", "outflow", "control", "pump")
        on, pumps = {kind: np.zeros(n, dtype=int) for kind in kinds}, []
        given, lower, upper = np.zeros((n, 2)), np.full((n, 2), -np.inf), np.full((n, 2), np.inf)
        for part in self.spec.parts:
            nodes = [node for a, b in part.edges for node in (a, b, self.middle[frozenset((a, b))])]
            on[part.kind][nodes] += 1
            x = self.points[nodes].T
            if part.kind == "velocity":
                given[nodes] = part.value(*x)
            elif part.kind == "control":
                lower[nodes] = np.maximum(lower[nodes], part.lower(*x))
                upper[nodes] = np.minimum(upper[nodes], part.upper(*x))
            elif part.kind == "pump":
                pumps.append((part, np.unique(nodes)))
        alone = sum(on.values()) == 1
        on = {kind: count > 0 for kind, count in on.items()}
        given[on["wall"]] = 0
        self.nodes = on["control"] & ~(on["wall"] | on["velocity"] | on["outflow"] | on["pump"])
        self.lift = np.eye(2 * n)[:, np.repeat(self.nodes, 2)]
        self.given, self.lower, self.upper = given.ravel(), lower[self.nodes], upper[self.nodes]
        self.lower, self.upper = self.lower.ravel(), self.upper.ravel()
        for part, nodes in pumps:
            shape, nodes = np.zeros((n, 2)), nodes[alone[nodes]]
            shape[nodes] = part.value(*self.points[nodes].T)
            self.lift = np.c_[self.lift, shape.ravel()]
            self.lower = np.r_[self.lower, part.amplitude[0]]
            self.upper = np.r_[self.upper, part.amplitude[1]]
        self.free = np.repeat(~(on["wall"] | on["velocity"] | on["control"] | on["pump"]), 2)
        self.inside = np.repeat(~np.any(list(on.values()), axis=0), 2)

    def _reduce(self):
        spec, a, b, free = self.spec, self.stiffness, self.divergence, self.free
        lift = self.lift
        constants = null_space(b[:, free].T, rcond=1e-10)
        self.rows, self.low = constants.T @ b @ lift, -constants.T @ b @ self.given
        self.high = self.low
        for part in spec.parts:
            if part.flux is not None:
                self.rows = np.r_[self.rows, [self.flux_row(part)]]
                self.low, self.high = np.r_[self.low, part.flux[0]], np.r_[self.high, part.flux[1]]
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

    def flux_row(self, part):
        """∫y·n over a part, whose edges have the fluid on their left."""
        weights = np.zeros_like(self.points)
        for a, b in part.edges:
            along = self.points[b] - self.points[a]
            weights[[a, self.middle[frozenset((a, b))], b]] += (
                np.outer([1, 2, 1], [along[1], -along[0]]) / 4
            )
        return weights.ravel() @ self.lift

    def unknowns(self, solution):
        """The solution's control in this solver's order."""
        table, mine = solution.control_nodes, self.points[self.nodes]
        assert np.isnan(table.scalar).sum() == len(mine)
        rows = np.linalg.norm(mine[:, None] - table.points, axis=2).argmin(1)
        return np.r_[table.control[rows].ravel(), list(solution.amplitude.values())]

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
        fluxes, found = self.rows @ x, np.zeros(len(self.rows))
        least = np.where(fluxes < self.low + 1e-9 * size, -np.inf, 0)
        most = np.where(fluxes > self.high - 1e-9 * size, np.inf, 0)
        for zoom in (1, 1e6):  # The second pass is below the linear programme's own tolerance.
            cost = np.r_[np.zeros(len(rows.T)), 1]
            bounds = [*zoom * (np.c_[least, most] - found[:, None]), (0, None)]
            best = linprog(
                cost, np.c_[slopes, -np.ones(len(slopes))], -zoom * values, bounds=bounds
            )
            found = best.x[:-1]
            values = values + slopes @ found / zoom
        outside = np.maximum(self.lower - x, x - self.upper).max()
        leak = abs(fluxes - fluxes.clip(self.low, self.high)).max(initial=0)
        return max(values.max(initial=0), outside / size, leak / size)

    def minimiser(self):
        """By bounded least squares, with an augmented Lagrangian that ties slacks to fluxes."""
        root, count = cholesky(self.hessian), len(self.rows)
        weight, shift = 1e4 * np.sqrt(abs(self.hessian).max()), np.zeros(count)
        rows = np.c_[self.rows, -np.eye(count)]
        matrix = np.r_[np.pad(root, ((0, 0), (0, count))), weight * rows]
        lower, upper = np.r_[self.lower, self.low], np.r_[self.upper, self.high]
        moves = lower < upper
        x = np.where(moves, 0.0, lower)
        for _ in range(6):
            goal = np.r_[-solve_triangular(root, self.linear, trans="T"), weight * shift]
            goal -= matrix[:, ~moves] @ x[~moves]
            if moves.any():
                bounds = lower[moves], upper[moves]
                x[moves] = lsq_linear(
                    matrix[:, moves], goal, bounds, "bvls", tol=1e-15, max_iter=5000
                ).x
            shift -= rows @ x
        return x[: len(root)]
