"""Named sets of facets or cells, which may overlap.

Each facet or cell carries one integer label that stands for the combination of groups it is in.
A group is then a set of labels, and refinement has only the labels to hand down.
"""

import unicodedata
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..support.arrays import Indices, Mask
from ..support.errors import InputError, suggest


@dataclass(frozen=True)
class Group:
    """A physical group, or one that was selected by a `where`.

    `inner_facets` counts its facets that are off the boundary.
    """

    name: str | None
    number: int | None
    labels: tuple[int, ...] = ()
    inner_facets: int = 0
    where: Hashable = None

    @property
    def title(self) -> str:
        """The name, or the number for a group that has none."""
        return self.name or str(self.number)


def label_members(size: int, members: Sequence[Indices]) -> tuple[Indices, list[tuple[int, ...]]]:
    """A label for each of `size` entities, 0 if it is in no group, and each group's labels."""
    labels = np.zeros(size, dtype=np.int32)
    unused = 1
    for entities in members:
        before, index = np.unique(labels[entities], return_inverse=True)
        labels[entities] = unused + index
        unused += len(before)
    return labels, [tuple(np.unique(labels[entities]).tolist()) for entities in members]


def in_group(labels: Indices, group: Group) -> Mask:
    """Which of the labelled entities belong to the group."""
    return np.isin(labels, group.labels)


def find_group(key: str, groups: Sequence[Group], wanted: object) -> Group:
    """The group with this name or number. Letter case counts only where it has to."""
    text = _normal(str(wanted))
    for matches in (
        [g for g in groups if g.where is not None and g.name == str(wanted)],
        [g for g in groups if isinstance(wanted, int) and g.number == wanted],
        [g for g in groups if g.name and _normal(g.name) == text],
        [g for g in groups if g.number is not None and str(g.number) == text],
        [g for g in groups if g.name and _normal(g.name).casefold() == text.casefold()],
        [g for g in groups if g.number is not None and f"-{g.number}" == text],  # Reversed curves.
        [g for g in groups if not g.name and text.endswith(f":{g.number}")],  # With its tag array.
    ):
        if len({g.name for g in matches}) > 1:
            names = " and ".join(repr(g.title) for g in matches)
            raise InputError(f"{key}: {text!r} could mean {names}. Match the letter case.")
        if matches:
            return _merged(matches)
    choices = suggest(text, [g.title for g in groups])
    raise InputError(f"{key}: the mesh has no such group as {text!r}. {choices}")


def _merged(namesakes: Sequence[Group]) -> Group:
    labels = tuple(sorted({label for group in namesakes for label in group.labels}))
    inner_facets = sum(group.inner_facets for group in namesakes)
    return replace(namesakes[0], labels=labels, inner_facets=inner_facets)


def _normal(name: str) -> str:
    """A name in Unicode's NFC, as editors disagree on whether an accent is part of its letter."""
    return unicodedata.normalize("NFC", name).strip()
