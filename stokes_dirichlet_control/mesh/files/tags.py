"""Groups from the arrays of cell data that formats for results have in place of groups."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...support.arrays import Indices
from .raw import Block, split_by_tag

# Gmsh's group numbers, whose sign only tells the direction of a curve.
_FROM_GMSH = ("gmsh:physical", "CellEntityIds", "name_to_read")
_ONLY_TAGS = ("gmsh:physical", "ModelFaceID")  # Gmsh and SimVascular write much else beside them.
_NOT_TAGS = re.compile(r"gmsh:(geometrical|bounding)|vtk|(global|pedigree)\w*ids?$", re.IGNORECASE)
_FEW = 32


@dataclass(frozen=True)
class TagSet:
    """Tagged elements, with the names that the set could go by, the best first."""

    names: Sequence[str]
    blocks: list[Block]


def tag_arrays(data: Mapping[str, NDArray[Any]]) -> dict[str, Indices]:
    """Those arrays, with a row for each cell, that hold tags and do not just count the cells."""
    whole = {
        name: values.ravel()
        for name, values in data.items()
        if values.size == len(values) and values.dtype.kind in "iuf"
        if not _NOT_TAGS.match(name) and np.array_equal(values, np.round(values))
        if name in _FROM_GMSH or len(np.unique(values)) <= max(_FEW, len(values) / 2)
    }
    whole = {name: whole[name] for name in _ONLY_TAGS if name in whole} or whole
    # Legacy DOLFIN marks what has no tag with the largest unsigned number.
    tags = {
        name: np.where(abs(array) < 2.0**62, array, 0).astype(int) for name, array in whole.items()
    }
    return {name: abs(array) if name in _FROM_GMSH else array for name, array in tags.items()}


def tagged(cells: Sequence[Block], tags: Indices) -> list[Block]:
    """The cells, which have these tags in their order, by group."""
    shares = np.split(tags, np.cumsum([len(block.nodes) for block in cells])[:-1])
    return [block for b, t in zip(cells, shares) for block in split_by_tag(b.shape, b.nodes, t)]


def grouped(cells: list[Block], data: Mapping[str, NDArray[Any]]) -> list[Block]:
    """The cells, and again by the groups that any of their arrays stand for."""
    sets = [TagSet([name], tagged(cells, tags)) for name, tags in tag_arrays(data).items()]
    return cells + distinct_groups(sets)


def distinct_groups(sets: Sequence[TagSet]) -> list[Block]:
    """The blocks of all sets. Where several have one dimension, a group is named "set:number"."""
    by_dim = defaultdict(list)
    for tags in sets:
        for dim in {block.shape.dim for block in tags.blocks}:
            by_dim[dim].append(replace(tags, blocks=[b for b in tags.blocks if b.shape.dim == dim]))
    return [
        replace(block, groups=[f"{title}:{block.groups[0]}"]) if len(rivals) > 1 else block
        for rivals in by_dim.values()
        for tags, title in zip(rivals, _titles(rivals))
        for block in tags.blocks
    ]


def _titles(sets: Sequence[TagSet]) -> list[str]:
    uses = Counter(name for tags in sets for name in set(tags.names))
    return [
        next((name for name in tags.names if uses[name] == 1), f"{tags.names[-1]}-{number}")
        for number, tags in enumerate(sets, 1)
    ]
