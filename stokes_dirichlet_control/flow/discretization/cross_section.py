"""The flow along a straight duct that has an opening as its cross-section.

Its speed w solves −div(ν∇w) + ν·drag·w = G, with the one pressure gradient G that gives the rate.
The viscosity ν is the fluid's own, for the shear rate |∇w|. On the rim w vanishes, except at an
axis and along slip walls, whose condition it meets. Each rank solves the whole of it.

In time the equation has density·∂w/∂t too, and its flow is Womersley's.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import basix
import basix.ufl
import numpy as np
import scipy.sparse as sparse
from numpy.typing import NDArray
from scipy.sparse.linalg import splu

from ...mesh.simplex import with_first_weight
from ...problem.viscosity import KEY, ViscosityLaw
from ...support.arrays import Floats, Indices, Mask, components, largest, sum_by, unit
from ...support.errors import SolveError
from .boundary import Boundary
from .elements import element_pair
from .unknowns import block_diagonal
from .viscosity import LinearisedLaw

_LATTICE = 12  # The nodes' barycentric coordinates are multiples of its inverse, up to degree 4.
_LAST_STEP = 1e-9  # Relative to the speed. What Newton's method leaves after it is far smaller.
_MOST_STEPS = 200


@dataclass(frozen=True)
class _Term:
    """A term ∫ν strain·test by quadrature. Both factors are as (facet, point, component, node)."""

    nodes: Indices
    points: Floats
    weights: Floats
    strain: Floats
    test: Floats


@dataclass(frozen=True)
class Response:
    """The linear equations Kw = load + G·∫ψ and carrying·w = rate, for w and the gradient G."""

    solve: Callable[[Floats, bool], Floats]  # With K, or with its transpose.
    per_gradient: Floats
    carrying: Floats

    @property
    def per_rate(self) -> Floats:
        """The speeds for a unit of rate."""
        return self.per_gradient / (self.carrying @ self.per_gradient)

    def speeds(self, load: Floats, rate: float) -> Floats:
        """The speeds w."""
        loaded = self.solve(load, False)
        return loaded + (rate - self.carrying @ loaded) * self.per_rate

    def adjoint(self, derivative: Floats) -> Floats:
        """The derivative by the load, from that by the speeds."""
        return self.solve(derivative - self.carrying * (self.per_rate @ derivative), True)


class CrossSection:
    """The duct problem on some facets, with a Basix element. `shares` is each one's flux per w."""

    def __init__(
        self, boundary: Boundary, facets: Mask, shares: Floats, family: str, degree: int
    ) -> None:
        self._boundary, self._facets = boundary, facets
        # The cell's element, as Basix gets the derivatives of "iso" wrong on an interval.
        self._element = basix.ufl.element(
            family, boundary.spaces.pair.cell.name, degree, basix.LagrangeVariant.equispaced
        )
        in_cell = with_first_weight(self._element.basix_element.points)
        self._on_facet = in_cell[:, -1] < 1e-9
        self._places = places = in_cell[self._on_facet, :-1]
        self._nodes = _numbered(boundary.nodes[facets, : boundary.dim], places)
        self._size = self._nodes.max() + 1
        self._basis = self._values(boundary.spaces.pair.facet_rule[0])
        means = boundary.rule[facets] @ self._basis
        self._load = sum_by(self._nodes, means, self._size)
        self._rates = sum_by(self._nodes, shares[:, None] * means, self._size)

        self._is_held = self._held_nodes(places)
        rims = [self._rim(corner) for corner in range(boundary.dim)]
        terms = [self._shear(), *rims]
        if boundary.body.drag:
            terms.append(self._drag())
        self._points = np.concatenate([term.points.reshape(-1, boundary.dim) for term in terms])
        self._weights = np.concatenate([term.weights.ravel() for term in terms])
        self._strain = sparse.vstack([self._matrix(t.nodes, t.strain) for t in terms], "csr")
        self._test = sparse.vstack([self._matrix(t.nodes, t.test) for t in terms], "csr")
        self._is_plug = self._unresisted_nodes(terms[1:])
        self._last: tuple[float, Response] | None = None  # With its inertia, for a linear law.

    def solve(self, law: ViscosityLaw, rate: float) -> tuple[Floats, Floats]:
        """The nodal values of w/rate, and of the derivative of w by the rate."""
        if not (rate and law.has_shear_rate):
            derivative = self.flow(law, 0.0)[1].per_rate
            return derivative, derivative
        speeds, response = self.flow(law, rate)
        return speeds / rate, response.per_rate

    def flow(
        self,
        law: ViscosityLaw,
        rate: float,
        load: Floats | float = 0.0,
        inertia: float = 0.0,
        guess: Floats | None = None,
    ) -> tuple[Floats, Response]:
        """The speeds under a further load and the term inertia·w, and their response to changes."""
        speeds, stresses = np.zeros(self._size) if guess is None else guess, None
        if not law.has_shear_rate:
            response = self.response(law, speeds, inertia)
            return response.speeds(load + 0 * speeds, rate), response
        for _ in range(_MOST_STEPS):
            linear = LinearisedLaw.at(law, self._points, self._strains(speeds), stresses)
            response = self._response(linear, inertia)
            residual = load - self._work(linear.stresses) - inertia * (self.mass @ speeds)
            step = response.speeds(residual, rate - self._rates @ speeds)
            speeds, stresses = speeds + step, linear.predict(self._strains(step))
            if largest(step) <= _LAST_STEP * largest(speeds):
                return speeds, response
        raise SolveError(
            f"{self._boundary.keys(self._facets)}: no developed flow of the rate {rate:.3g} was "
            f"found. The shear stress of {KEY} must rise with the shear rate."
        )

    def response(self, law: ViscosityLaw, speeds: Floats, inertia: float) -> Response:
        """The equations, linearised at these speeds."""
        if law.has_shear_rate or not self._last or self._last[0] != inertia:
            self._last = inertia, self._response(self._newtons(law, speeds), inertia)
        return self._last[1]

    def _newtons(self, law: ViscosityLaw, speeds: Floats) -> LinearisedLaw:
        flow = law, self._points, self._strains(speeds)
        return LinearisedLaw.at(*flow, LinearisedLaw.at(*flow, None).stresses)

    def _response(self, linear: LinearisedLaw, inertia: float) -> Response:
        if self._is_plug.any() and not inertia:  # All the flow takes the openings that are free.
            return Response(lambda *_: np.zeros(self._size), 1.0 * self._is_plug, self._rates)
        tangents, free = (
            block_diagonal(self._weights[:, None, None] * linear.tangents),
            ~self._is_held,
        )
        matrix = self._test.T @ tangents @ self._strain + inertia * self.mass
        factor = splu(sparse.csc_array(matrix[free][:, free]))

        def solve(load: Floats, transposed: bool) -> Floats:
            solution = np.zeros(self._size)
            solution[free] = factor.solve(load[free], "T" if transposed else "N")
            return solution

        return Response(solve, solve(self._load, False), self._rates)

    def widening(self, law: ViscosityLaw, speeds: Floats, bulge: Floats) -> Floats:
        """The first-order change of speeds, if their no-slip rim moves outwards by the `bulge`."""
        boundary, lift = self._boundary, np.zeros(self._size)
        basis = element_pair("taylor-hood", boundary.dim).facet_basis(self._places)
        gradients = np.einsum("fpcn,fn->fpc", self._gradients(self._places), speeds[self._nodes])
        lift[self._nodes] = -np.vecdot(gradients, basis @ bulge[boundary.nodes[self._facets]])
        lift *= self._is_held
        if self._is_plug.any() or not lift.any():
            return 0 * speeds
        linear = self._newtons(law, speeds)
        stresses = np.vecdot(linear.tangents, self._strains(lift)[:, None])
        return lift + self._response(linear, 0.0).speeds(
            -self._work(stresses), -float(self._rates @ lift)
        )

    @cached_property
    def mass(self) -> Any:
        """The mass matrix ∫ψψ."""
        entries = self._boundary.masses(self._basis, self._facets)
        rows, columns = np.broadcast_arrays(self._nodes[:, :, None], self._nodes[:, None])
        return sparse.csr_array((entries.ravel(), (rows.ravel(), columns.ravel())))

    def moments(self, samples: Floats) -> Floats:
        """∫fψ for each node, from f as (facet, point of the facet rule)."""
        return sum_by(
            self._nodes, self._boundary.rule[self._facets] * samples @ self._basis, self._size
        )

    def from_facets(self, values: NDArray[Any]) -> Floats:
        """The nodal values of those at each facet's nodes, if the element is the velocity's."""
        nodes, nodal = self._boundary.facets.shape.nodes, np.zeros(self._size)
        nodal[self._nodes] = values[
            :, np.linalg.norm(self._places[:, None] - nodes, axis=2).argmin(1)
        ]
        return nodal

    @property
    def is_blocked(self) -> bool:
        """Whether all nodes of the section are held at rest."""
        return bool(self._is_held.all())

    def sample(self, speeds: Floats, points: Floats) -> Floats:
        """The speed with these nodal values, at barycentric points of each facet."""
        return speeds[self._nodes] @ self._values(points).T

    def _work(self, stresses: Floats) -> Floats:
        return self._test.T @ (self._weights[:, None] * stresses).ravel()

    def _strains(self, speeds: Floats) -> Floats:
        return (self._strain @ speeds).reshape(self._points.shape)

    def _shear(self) -> _Term:
        boundary, points = self._boundary, self._boundary.spaces.pair.facet_rule[0]
        places = points @ boundary.facets.corners[self._facets]
        gradients = self._gradients(points)
        return _Term(self._nodes, places, boundary.rule[self._facets], gradients, gradients)

    def _drag(self) -> _Term:
        """The term ν·drag·w of a floor and a lid."""
        shear, boundary = self._shear(), self._boundary
        values = self._values(boundary.spaces.pair.facet_rule[0])[:, None]
        across = np.sqrt(boundary.body.drag) * boundary.facets.normal[self._facets, None, :, None]
        return _Term(shear.nodes, shear.points, shear.weights, across * values, across * values)

    def _rim(self, corner: int) -> _Term:
        """The term of Navier slip, on the sides opposite this corner that lie on a slip wall."""
        boundary, facets = self._boundary, self._boundary.facets
        ends, at_nodes = facets.shape.facets[corner], np.zeros(boundary.size)
        np.maximum.at(at_nodes, boundary.nodes, 1 / boundary.slip_length[:, None])
        middle = facets.shape.node_between[ends[0], ends[-1]]
        friction = at_nodes[boundary.nodes[self._facets, middle]]  # 1/slip_length.
        along, means = basix.make_quadrature(basix.CellType.interval, 7)
        points = with_first_weight(along) @ np.eye(boundary.dim)[ends[[0, -1]]]
        places = points @ facets.corners[self._facets]
        inwards = facets.gradients[self._facets, corner]
        sizes = (boundary.dim - 1) * facets.area[self._facets] * np.linalg.norm(inwards, axis=1)
        inwards, gradients = unit(inwards)[:, None, :, None], self._gradients(points)
        test = inwards * self._values(points)[:, None]
        strain = gradients - inwards * (inwards * gradients).sum(axis=2, keepdims=True)
        strain += friction[:, None, None, None] * test
        weights = sizes[:, None] * means * boundary.body.weights(places)
        return _Term(*(each[friction > 0] for each in (self._nodes, places, weights, strain, test)))

    def _held_nodes(self, places: Floats) -> Mask:
        """The nodes at rest: those on a vertex or an edge where the boundary's node is held."""
        boundary, is_held = self._boundary, np.zeros(self._size, dtype=bool)
        held = boundary.touching(~self._facets & ~(boundary.is_slip | boundary.is_axis))
        are_alike = ((places[:, None] > 1e-9) == (boundary.facets.shape.nodes > 0)).all(axis=2)
        is_held[self._nodes] = held[boundary.nodes[self._facets]] @ are_alike.T
        return is_held

    def _unresisted_nodes(self, frictions: list[_Term]) -> Mask:
        """The nodes of the openings in which nothing slows the flow, so that it is a plug."""
        openings = components(self._nodes, self._size)
        slowed = [openings[self._is_held], *(openings[term.nodes.ravel()] for term in frictions)]
        return ~np.isin(openings, np.concatenate(slowed))

    def _values(self, points: Floats) -> Floats:
        values = self._tabulate(points)[0]
        return np.where(np.abs(values) < 1e-14, 0.0, values)  # So a wall stays exactly at rest.

    def _gradients(self, points: Floats) -> Floats:
        of_coordinates = self._boundary.facets.gradients[self._facets, 1:]
        return np.einsum("kpn,fkc->fpcn", self._tabulate(points)[1:], of_coordinates)

    def _tabulate(self, points: Floats) -> Floats:
        """The functions of a facet's nodes, and then their derivatives along it."""
        in_cell = np.pad(points[:, 1:], ((0, 0), (0, 1)))
        return self._element.tabulate(1, in_cell)[:-1, :, self._on_facet]

    def _matrix(self, nodes: Indices, entries: Floats) -> Any:
        """The sparse matrix from nodal values to each component at each quadrature point."""
        columns = np.broadcast_to(nodes[:, None, None], entries.shape).ravel()
        starts = np.arange(0, entries.size + 1, nodes.shape[1])
        return sparse.csr_array((entries.ravel(), columns, starts), (len(starts) - 1, self._size))


def _numbered(vertices: Indices, places: Floats) -> Indices:
    """A number for each barycentric place of each facet. Facets that share a place agree on it."""
    counts = np.rint(_LATTICE * places).astype(int)
    corners = np.array([np.repeat(np.arange(len(row)), row) for row in counts])
    keys = np.sort(vertices[:, corners], axis=2).reshape(-1, _LATTICE)
    return np.unique(keys, axis=0, return_inverse=True)[1].reshape(len(vertices), -1)
