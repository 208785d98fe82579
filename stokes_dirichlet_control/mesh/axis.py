"""A plane mesh as half the section of a body of revolution."""

from dataclasses import replace

import numpy as np

from ..errors import InputError, place
from ..support import parallel, validation
from .body import Body
from .cells import cell_corners
from .domain import Domain
from .marks import INTERIOR

ON_AXIS = 1e-9  # Of the mesh's extent.


def with_axis(domain: Domain, axis: str | None) -> Domain:
    """Its facets on the axis get a label of their own, and leave their groups."""
    if axis is None:
        return domain
    radial = 1 - "xy".index(validation.keyword("mesh.axis", axis, ("x", "y")))
    if domain.dim > 2:
        raise InputError("mesh.axis needs a plane mesh, which is half a section of the body.")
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
