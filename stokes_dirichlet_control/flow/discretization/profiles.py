"""Velocities of a given shape: the developed flow through an opening, and a pump's profile."""

from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
import scipy.sparse as sparse

from ...problem.conditions import Kind
from ...problem.viscosity import ViscosityLaw
from ...support.arrays import Floats, Mask, components, sum_by, unit
from ...support.constants import PLANE_DEGREES
from ...support.errors import InputError, place
from .balance import balanced
from .boundary import Boundary
from .cross_section import CrossSection
from .elements import element_pair
from .sealing import bulges, rim_areas

_FINE_DEGREES = {2: 4, 3: 3}  # By dimension, the highest whose stiffness the facet rule gets right.


class DevelopedFlow:
    """The flow into a straight duct that has a part as its cross-section, for any rate.

    Separate openings of the part share the rate as they would under one pressure gradient.
    """

    def __init__(self, boundary: Boundary, index: int, law: ViscosityLaw) -> None:
        self._boundary, self._law, self._facets = boundary, law, boundary.part == index
        self.changes_shape = law.has_shear_rate  # With the rate.
        self._inwards, pair = _inward_normals(boundary, self._facets), boundary.spaces.pair
        self.section = self._section_with(pair.velocity_family, pair.degree)
        if self.section.is_blocked:
            raise InputError(
                f"{boundary.keys(self._facets)} has no node off its rim. Refine the mesh."
            )
        self._solved = lru_cache(8)(partial(CrossSection.solve, law=law))

    def shape(self, rate: float) -> Floats:
        """The velocity at all boundary nodes for this rate, divided by the rate."""
        return self.at_nodes(self._speeds(self.section, rate)[0])

    def derivative(self, rate: float) -> Floats:
        """The derivative of the velocity at all boundary nodes by the rate."""
        return self.at_nodes(self._speeds(self.section, rate)[1])

    def rate_of(self, velocity: Floats) -> float:
        """The flux into the fluid through the part, for a velocity at the boundary nodes."""
        return -float(self._boundary.fluxes(velocity)[self._facets].sum())

    def truth(self, velocity: Floats, inertia: Floats | None = None) -> Floats:
        """A velocity on the part without the error of its shape, at the points of the facet rule.

        An element of higher degree shows that error. The rate also passes beside curved rims. In
        time, the `inertia` is density·∂u/∂t at the boundary nodes.
        """
        boundary, facets, rate = self._boundary, self._facets, self.rate_of(velocity)
        pair, inwards = boundary.spaces.pair, self._inwards[:, None]
        coarse, fine = (
            self._flow(own, rate, inertia) for own in (self.section, self._fine_section)
        )
        fine = fine + self._fine_section.widening(
            self._law, fine, bulges(boundary, boundary.everywhere)
        )
        speeds, shape = (
            self._fine_section.sample(own, pair.facet_rule[0])[..., None] * inwards
            for own in (fine, self._speeds(self._fine_section, rate)[0])
        )
        rest = (velocity - self.at_nodes(coarse))[boundary.nodes[facets]]
        true = element_pair("taylor-hood", boundary.dim).at_facet_points(rest) + speeds
        beside = rim_areas(boundary)[facets, :, None] * velocity[boundary.nodes[facets]]
        normals = boundary.facets.normal[facets]
        missing = rate + np.vdot(boundary.integrals(true, facets) + beside.sum(axis=1), normals)
        return true - shape * missing / np.vdot(boundary.integrals(shape, facets), normals)

    def _flow(self, section: CrossSection, rate: float, inertia: Floats | None) -> Floats:
        if inertia is None:
            return rate * self._speeds(section, rate)[0]
        samples = self._boundary.spaces.pair.at_facet_points(self._along(inertia)[..., None])
        return section.flow(self._law, rate, -section.moments(samples[..., 0]))[0]

    def speeds_of(self, velocity: Floats) -> Floats:
        """The speeds at the nodes of the `section`, for a velocity at the boundary nodes."""
        return self.section.from_facets(self._along(velocity))

    def load_of(self, loads: Floats) -> Floats:
        """The transpose of `at_nodes`."""
        return self._to_boundary.T @ loads.ravel()

    def _along(self, vectors: Floats) -> Floats:
        return np.vecdot(vectors[self._boundary.nodes[self._facets]], self._inwards[:, None])

    @cached_property
    def _fine_section(self) -> CrossSection:
        return self._section_with("Lagrange", _FINE_DEGREES[self._boundary.dim])

    def _section_with(self, family: str, degree: int) -> CrossSection:
        shares = -np.vecdot(self._inwards, self._boundary.facets.normal[self._facets])
        return CrossSection(self._boundary, self._facets, shares, family, degree)

    def _speeds(self, section: CrossSection, rate: float) -> tuple[Floats, Floats]:
        return self._solved(section, rate=abs(rate) if self.changes_shape else 0.0)

    def at_nodes(self, speeds: Floats) -> Floats:
        """The velocity at all boundary nodes, for these speeds at the nodes of the `section`."""
        return (self._to_boundary @ speeds).reshape(self._boundary.points.shape)

    @cached_property
    def _to_boundary(self) -> Any:
        boundary, nodes = self._boundary, self._boundary.nodes[self._facets]
        own, directions = (
            self.section.from_facets(nodes).astype(int),
            np.zeros_like(boundary.points),
        )
        directions[nodes] = self._inwards[:, None]
        rows = boundary.dim * own[:, None] + np.arange(boundary.dim)
        entries = (
            directions[own].ravel(),
            (rows.ravel(), np.repeat(np.arange(len(own)), boundary.dim)),
        )
        return sparse.csr_array(entries, (directions.size, len(own)))


def _inward_normals(boundary: Boundary, facets: Mask) -> Floats:
    """For each of these facets, the mean normal of its opening, into the fluid."""
    openings = components(boundary.nodes[facets], boundary.size)
    normals = unit(sum_by(openings, boundary.flux_weights(facets), boundary.size))
    normals = normals[openings[boundary.nodes[facets, 0]]]
    is_bent = np.vecdot(normals, boundary.facets.normal[facets]) < np.cos(np.radians(PLANE_DEGREES))
    if is_bent.any():
        raise InputError(
            f"{boundary.keys(facets)}: a developed flow needs a plane opening, and this one bends "
            f"at {place(boundary.facets.centre[facets][is_bent][0])}. Give its velocity as a "
            "formula."
        )
    return -normals


def developed_flows(boundary: Boundary, law: ViscosityLaw) -> dict[int, DevelopedFlow]:
    """The developed flows of the inflows and of the pumps, by the index of their part."""
    return {
        index: DevelopedFlow(boundary, index, law)
        for index, part in enumerate(boundary.parts)
        if part.has_inflow or (part.kind == Kind.AMPLITUDE and "profile" not in part.data)
    }


def amplitude_profile(
    boundary: Boundary, index: int, developed: DevelopedFlow | None
) -> tuple[Floats, Mask]:
    """A part's profile at all boundary nodes, for a small amplitude; and the nodes it acts on."""
    in_part = boundary.part == index
    nodes = boundary.touching(in_part) & ~boundary.between_parts
    if developed:
        profile = developed.shape(0.0)
        return profile, nodes | profile.any(axis=1)
    profile = np.zeros_like(boundary.points)
    values = boundary.data("profile", boundary.facets.shape.nodes, in_part)
    profile[boundary.nodes[in_part]] = values
    profile *= nodes[:, None] * boundary.off_axis
    if not profile.any():
        raise InputError(f"{boundary.keys(in_part)}.profile is zero at all nodes inside the part.")
    # A belt or a synthetic jet must pass no flux, or a closed domain would hold it still.
    pieces = boundary.closed | (boundary.parts[index].flux is not None)
    return nodes[:, None] * balanced(boundary, profile, pieces, "profile", in_part), nodes
