"""The checks of a run's first mesh, for what is likely not meant."""

from itertools import combinations

import numpy as np

from ...flow.discretization.balance import ROUNDING, net_outflows
from ...flow.discretization.boundary import Boundary
from ...flow.discretization.constraints import Constraints
from ...mesh.shape.contacts import HOW_TO_JOIN
from ...support import parallel
from ...support.arrays import Floats, Mask, largest
from ...support.constants import AT_REST
from ...support.errors import InputError, place

_LOST = 0.02  # The share of an inflow that may go missing without a word.


def check_seams(boundary: Boundary, constraints: Constraints) -> None:
    """Warn of a seam, which is a thin plate. Refuse one that cuts an inflow off from its exit."""
    outline, closed = boundary.spaces.domain.outline, boundary.closed
    facets = outline.contacts.seams[:, 0]
    near, other = outline.facets.piece[outline.contacts.seams].T
    flux = net_outflows(boundary, constraints.given)
    is_way_out = (flux[near] * flux[other] < 0) | (~closed[other] & (flux[other] == 0))
    cut_off = closed[near] & (flux[near] != 0) & is_way_out
    touch, centres = "Two surfaces of the mesh touch unjoined at", outline.facets.centre[facets]
    if cut_off.any():
        where = place(centres[cut_off][0])
        raise InputError(
            f"{touch} {where}, which cuts the flow off from its way out. {HOW_TO_JOIN}"
        )
    if (near != other).any():
        where = place(centres[near != other][0])
        parallel.log(boundary.spaces.comm).warning(
            f"{touch} {where}. That is taken for a thin plate, which no fluid passes."
        )


def warn_of_shared_facets(boundary: Boundary) -> None:
    """Warn of parts that overlap, as their figures do not add up."""
    for first, second in combinations(boundary.parts, 2):
        if labels := set(first.group.labels) & set(second.group.labels):
            count = int(np.isin(boundary.facets.label, list(labels)).sum())
            word = boundary.facets.word if count == 1 else f"{boundary.facets.word}s"
            parallel.log(boundary.spaces.comm).warning(
                f"boundary.{first.name} and boundary.{second.name} share {count:,} {word}, "
                "whose flux and force count for both."
            )


def warn_of_unknown_surfaces(boundary: Boundary) -> None:
    """Warn of curved parts whose surface is not known, as refinement keeps them polyhedra."""
    outline, log = boundary.spaces.domain.outline, parallel.log(boundary.spaces.comm)
    is_auto = np.array([part.is_auto for part in boundary.parts])[boundary.part]
    unexplained = is_auto & outline.shape.unexplained[outline.facets.covering(boundary.facets)]
    middle = np.arange(boundary.nodes.shape[1]) == boundary.dim
    found = np.outer(unexplained, middle)
    for name, where in _first_in_each_part(boundary, boundary.everywhere, found):
        log.warning(
            f"boundary.{name} is no plane, sphere, cylinder or other quadric at {where}, so the "
            "faces stay flat there. A formula for its `curve` can give the true surface."
        )


def warn_of_jumps(boundary: Boundary, constraints: Constraints) -> None:
    """Warn of boundary values that jump. Their energy is infinite, so no mesh converges there."""
    log, control = parallel.log(boundary.spaces.comm), boundary.is_control
    ending = "The flow's energy, and the estimator, will not converge there."
    lower, upper = constraints.facet_bounds
    is_unknown = np.isin(boundary.nodes[control], constraints.unknowns.node)
    excluded = ((lower > ROUNDING) | (upper < -ROUNDING)).any(axis=2) & ~is_unknown
    for name, where in _first_in_each_part(boundary, control, excluded):
        log.warning(
            f"boundary.{name}: the control is zero where the part ends at {where}, but its bounds "
            f"exclude zero. {ending}"
        )
    for name, where in _jumps(boundary, "value", constraints.given):
        log.warning(f"boundary.{name}: the velocity jumps at {where}. {ending}")
    for name, where in _jumps(boundary, "profile", 0 * constraints.given):
        log.warning(f"boundary.{name}: the profile jumps to zero at {where}. {ending}")


def warn_of_lost_inflow(boundary: Boundary, constraints: Constraints) -> None:
    """Warn of an inlet with so few nodes that they carry another rate than its data do."""
    points, facets = boundary.spaces.pair.facet_rule[0], boundary.facets
    carried = boundary.fluxes(constraints.given)
    for index, part in enumerate(boundary.parts):
        if "value" not in part.data or part.data["value"].constant is not None:
            continue
        in_part = boundary.part == index
        values = boundary.data("value", points, in_part)
        true = boundary.integrals(np.vecdot(values, facets.normal[in_part, None]), in_part).sum()
        passes = abs(true) > 0.1 * boundary.integrals(np.linalg.norm(values, axis=2), in_part).sum()
        given = "table" if boundary.tabulated("value")[in_part].all() else "formula"
        if passes and abs(miss := carried[in_part].sum() / true - 1) > _LOST:
            parallel.log(boundary.spaces.comm).warning(
                f"boundary.{part.name}: the first mesh carries {abs(miss):.1%} "
                f"{'less' if miss < 0 else 'more'} flow than the {given}. Refining with "
                "adapt.accuracy mends that, and `inflow` gives an exact rate on any mesh."
            )


def _jumps(boundary: Boundary, name: str, held: Floats) -> list[tuple[str, str]]:
    """Where these data end with another value than the node has."""
    has_data = np.array([name in part.data for part in boundary.parts])[boundary.part]
    values = boundary.data(name, boundary.facets.shape.nodes, has_data)
    nodes = boundary.nodes[has_data]
    # Only vertices tell: the midpoints of a round inlet's rim lie inside the circle.
    is_end = boundary.between_parts[nodes] & (np.arange(nodes.shape[1]) < boundary.dim)
    gaps = np.abs(values - held[nodes]).max(axis=2) * is_end
    gaps += np.abs(values * (1 - boundary.off_axis[nodes])).max(axis=2)  # No flow leaves the axis.
    least = np.where(boundary.tabulated(name), AT_REST, 1e-6)[has_data, None] * largest(values)
    return _first_in_each_part(boundary, has_data, gaps > least)


def _first_in_each_part(boundary: Boundary, facets: Mask, found: Mask) -> list[tuple[str, str]]:
    """Each part's name and first place that is `found`, a mask as (one of the facets, node)."""
    parts, first = np.unique(boundary.part[facets][np.nonzero(found)[0]], return_index=True)
    points = boundary.points[boundary.nodes[facets][found][first]]
    return [(boundary.parts[part].name, place(point)) for part, point in zip(parts, points)]
