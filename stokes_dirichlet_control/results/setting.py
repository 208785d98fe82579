"""Where a flow lives: its measures, and its values at points."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import ArrayLike

from ..flow.discretization.spaces import Spaces, with_rule
from ..mesh.cells import cell_nodes, coordinates
from ..mesh.groups import Group, find_group
from ..mesh.locating import locate
from ..mesh.marks import INTERIOR
from ..mesh.simplex import barycentric, gradients
from ..problem.parts import find_part
from ..support import parallel
from ..support.arrays import Floats, Indices
from ..support.errors import InputError

_OUTSIDE = 1e-8  # In barycentric coordinates.


@dataclass(frozen=True, eq=False)
class Setting:
    """The spaces of a flow, and the boundary parts of its problem."""

    spaces: Spaces
    parts: Mapping[str, Group]

    def dx(self, region: str | int | None) -> ufl.Measure:
        """The measure of a region, or of the whole domain."""
        if region is None:
            return self._dx
        return _over(self._dx, find_group("region", self.spaces.domain.region_groups, region))

    def ds(self, part: str | int | None) -> ufl.Measure:
        """The measure of a boundary part, or of the whole boundary."""
        if part is None:
            return self._ds
        return _over(self._ds, find_part("part", self.parts, self.spaces.domain, part))

    # A form takes one table of subdomains, so each label is one, and a group is several.
    @cached_property
    def _dx(self) -> ufl.Measure:
        spaces, groups = self.spaces, self.spaces.domain.region_groups
        labels = spaces.domain.marks["region"][spaces.cells]
        return spaces.data_dx(subdomain_data=_subdomains(groups, labels, spaces.cells))

    @cached_property
    def _ds(self) -> ufl.Measure:
        spaces, labels = self.spaces, self.spaces.domain.marks["facets"][self.spaces.cells]
        groups, outer = [*self.parts.values(), *spaces.domain.boundary_groups], labels != INTERIOR
        rule = spaces.pair.rule(spaces.pair.cell.facet, spaces.pair.data_degree)
        ds = with_rule(ufl.ds(spaces.mesh), *rule)
        return ds(subdomain_data=_subdomains(groups, labels[outer], np.argwhere(outer)))


def _subdomains(groups: Sequence[Group], labels: Indices, entities: Indices) -> list[Any]:
    used = sorted({label for group in groups for label in group.labels})
    return [(label, entities[labels == label].astype(np.int32).ravel()) for label in used]


def _over(measure: ufl.Measure, group: Group) -> ufl.Measure:
    if not group.labels:
        raise InputError(f"{group.title!r} is empty.")
    return measure(group.labels)


def _coordinates(points: ArrayLike, dim: int) -> Floats:
    with suppress(TypeError, ValueError):
        given = np.asarray(points, dtype=float)
        if given.ndim in (1, 2) and given.shape[-1] == dim and np.isfinite(given).all():
            return given
    raise InputError(f"points must be {dim} finite coordinates, or a row of them for each.")


def values_at(function: fem.Function, points: ArrayLike) -> Floats:
    """A function's values at points, or NaN outside. All ranks call this, with their own points."""
    mesh = function.function_space.mesh
    dim = mesh.topology.dim
    with parallel.together(mesh.comm):
        given = _coordinates(points, dim)
    located = locate(mesh, given.reshape(-1, dim), _OUTSIDE)
    corners = coordinates(mesh)[cell_nodes(mesh)[located.cells]]
    weights = barycentric(located.points[:, None, :dim], corners[:, 0], gradients(corners))
    values = function.eval(located.points, located.cells).reshape(-1, *function.ufl_shape)
    values[weights.min(axis=(1, 2), initial=0) < -_OUTSIDE] = np.nan
    return located.reply(values).reshape((*given.shape[:-1], *function.ufl_shape))
