"""Which part each boundary facet belongs to, where groups overlap or leave gaps."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import permutations

import numpy as np

from ..mesh.domain import Domain
from ..mesh.facets import facet_word
from ..mesh.groups import Group
from ..mesh.shape.contacts import HOW_TO_JOIN
from ..support import parallel
from ..support.errors import InputError, place


def share_facets(
    domain: Domain,
    names: Sequence[str],
    groups: Sequence[Group | None],
    alike: Callable[[int, int], bool],
) -> list[Group]:
    """The parts' groups, cut so that each facet has one condition. None takes what is left.

    Parts whose conditions are `alike` may overlap.
    """
    given = {index: group for index, group in enumerate(groups) if group is not None}
    shares = {index: set(group.labels) for index, group in given.items()}
    rivals = [
        (i, j) for i, j in permutations(given, 2) if shares[i] & shares[j] and not alike(i, j)
    ]
    for i, j in rivals:
        if _wins(given[i], given[j]):
            shares[j] -= set(given[i].labels)
    for i, j in rivals:
        if shared := shares[i] & shares[j]:
            raise InputError(
                f"boundary.{names[i]} and boundary.{names[j]} give different conditions "
                f"to the same {facet_word(domain.dim)}s, such as {_first_facet(domain, shared)}."
            )
    rest = _all_labels(domain).difference(*shares.values())
    _check_rest(domain, rest, [name for name, group in zip(names, groups) if group is None])
    return [
        replace(group or Group(name, None), labels=tuple(sorted(shares.get(index, rest))))
        for index, (name, group) in enumerate(zip(names, groups))
    ]


def _wins(group: Group, other: Group) -> bool:
    """A group that lies wholly inside another wins, and else a `where` over a mesh's group."""
    labels, others = set(group.labels), set(other.labels)
    return labels < others or (
        not labels >= others and other.where is None and group.where is not None
    )


def _all_labels(domain: Domain) -> set[int]:
    labels = parallel.distinct(domain.comm, domain.marks["facets"])
    return set(labels[labels >= 0].tolist()) - {domain.body.label}


def _check_rest(domain: Domain, rest: set[int], takers: Sequence[str]) -> None:
    if len(takers) > 1:
        raise InputError(
            f'boundary.{takers[0]} and boundary.{takers[1]} both have where = "otherwise".'
        )
    if rest:
        _check_no_seam(domain, rest)
    if rest and not takers:
        names = [repr(g.title) for g in domain.boundary_groups if rest & set(g.labels)]
        advice = (
            f"Give a condition to {', '.join(names)}."
            if names
            else "It is in no group of the mesh: put it in one (a physical group in Gmsh), or "
            'pick it with where = "x < 1" or where = "otherwise". stokes-control init proposes how.'
        )
        facet = _first_facet(domain, rest - {0} or rest)
        raise InputError(f"boundary: {facet} has no condition. {advice}")


def _check_no_seam(domain: Domain, rest: set[int]) -> None:
    """Refuse a seam with no condition of its own: a wall across the fluid has to be asked for."""
    outline = domain.outline
    if len(outline.contacts.seams) == 0:
        return
    facets = domain.facets()
    on_seam = np.isin(outline.facets.covering(facets), outline.contacts.seams)
    if len(bare := facets.centre[on_seam & np.isin(facets.label, list(rest))]):
        raise InputError(
            f"Two surfaces of the mesh touch unjoined at {place(bare[0])}, so no fluid could pass. "
            f"{HOW_TO_JOIN} Only if a thin plate is meant, give both its sides a condition."
        )


def _first_facet(domain: Domain, labels: set[int]) -> str:
    facets = domain.facets()
    return facets.describe(np.isin(facets.label, list(labels)).argmax())
