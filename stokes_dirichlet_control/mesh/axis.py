"""A plane mesh as half the section of a body of revolution."""

from dataclasses import replace

import numpy as np

from ..support import parallel, validation
from ..support.errors import InputError, place
from .body import Body
from .cells import cell_corners, coordinates
from .domain import Domain, first_domain
from .marks import INTERIOR

ON_AXIS = 1e-9  # Of the mesh's extent.
_GAP, _UNRESOLVED = 5e-4, 0.01  # Of the body's radius, and of the cell beside the axis.


def with_axis(domain: Domain, axis: str | None) -> Domain:
    """The domain as a body of revolution. Facets on the axis leave their groups for a new label."""
    if axis is None:
        return domain
    radial = 1 - "xy".index(validation.keyword("mesh.axis", axis, ("x", "y")))
    if domain.dim > 2:
        raise InputError("mesh.axis needs a plane mesh, which is half a section of the body.")
    domain = _snapped(domain, radial)
    facets = domain.outline.facets
    side, least = _side(domain, radial), ON_AXIS * facets.extent
    is_near = np.abs(cell_corners(domain.mesh)[..., radial]) <= least
    on_axis = is_near[:, domain.cell.facets].all(axis=2) & (domain.marks["facets"] != INTERIOR)
    marks, label = domain.marks.copy(), int(facets.label.max()) + 1
    marks["facets"][on_axis] = label
    left = set(parallel.distinct(domain.comm, marks["facets"]).tolist())
    groups = [
        replace(group, labels=tuple(k for k in group.labels if k in left))
        for group in domain.boundary_groups
    ]
    body = Body(None, tuple((side * np.eye(2)[radial]).tolist()), label if label in left else None)
    return replace(domain, marks=marks, boundary_groups=groups, body=body)


def _snapped(domain: Domain, radial: int) -> Domain:
    """The domain with the edges on the axis that miss it only by the tolerance of a drawing.

    They would otherwise be a wire, which slows the flow by several percent however thin it is.
    A wire that is meant has cells of about its size beside it.
    """
    facets = domain.outline.facets
    radii = np.abs(facets.corners[..., radial]).max(axis=1)
    is_gap = (radii < _UNRESOLVED * np.abs(facets.apex[:, radial])) & (radii < _GAP * radii.max())
    gap = 1.01 * radii[is_gap].max(initial=0)
    within = radii <= gap
    is_parallel = np.abs(facets.normal[:, radial]) > 0.99
    if gap <= ON_AXIS * facets.extent or not (is_gap & is_parallel)[within].all():
        return domain
    points = coordinates(domain.mesh)
    points[np.abs(points[:, radial]) <= gap, radial] = 0
    return first_domain(domain.mesh, domain.marks, domain.boundary_groups, domain.region_groups)


def _side(domain: Domain, radial: int) -> float:
    points, box = domain.outline.facets.corners.reshape(-1, 2), domain.outline.facets.box
    side = 1.0 if box[:, radial].sum() >= 0 else -1.0
    beyond = points[np.argmin(side * points[:, radial])]
    if side * beyond[radial] < -ON_AXIS * domain.outline.facets.extent:
        raise InputError(
            f"mesh.axis: the mesh crosses its axis {'xy'[radial]} = 0, up to {place(beyond)}. "
            "Mesh only the half on one side of it."
        )
    return side
