"""Walls between pieces of the mesh that lie back to back."""

import numpy as np

from ..errors import InputError, place
from ..mesh.shape.contacts import HOW_TO_JOIN
from ..support import parallel
from .balance import net_outflows
from .discretization import Discretization


def check_seams(discrete: Discretization) -> None:
    """A seam with conditions is a thin plate, unless it cuts an inflow off from its way out."""
    outline, closed = discrete.spaces.domain.outline, discrete.constraints.closed
    edges = outline.contacts.seams[:, 0]
    own, other = outline.edges.piece[outline.contacts.seams].T
    flux = net_outflows(discrete.boundary, discrete.constraints.given)
    is_way_out = (flux[own] * flux[other] < 0) | (~closed[other] & (flux[other] == 0))
    cut_off = closed[own] & (flux[own] != 0) & is_way_out

    def touch(edge: np.integer) -> str:
        return f"Two surfaces of the mesh touch unjoined at {place(outline.edges.centre[edge])}"

    for edge in edges[cut_off][:1]:
        raise InputError(f"{touch(edge)}, which cuts the flow off from its way out. {HOW_TO_JOIN}")
    for edge in edges[own != other][:1]:
        parallel.log(discrete.comm).warning(
            f"{touch(edge)}. That is taken for a thin plate, which no fluid passes."
        )
