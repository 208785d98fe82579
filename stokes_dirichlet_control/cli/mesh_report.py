"""What `check` and `init` print about a mesh."""

import json
from collections.abc import Sequence

import numpy as np

from .. import parallel
from ..arrays import Floats, Indices, edge_lengths, signed_areas
from ..mesh.domain import Domain
from ..mesh.groups import Group, in_group

_TEMPLATE = """\
# Solve with:  stokes-control solve THIS_FILE
# A vector is a list of two numbers or formulas in x and y, such as ["4*y*(1 - y)", 0].

[mesh]                         # paths are relative to this file
{source}
refine = 0                     # uniform refinements before the first solve

[flow]
viscosity = 1.0
force = [0, 0]

# Each boundary edge needs one condition. The types are guesses: change them.
#   wall, slip, outflow
#   velocity   with value = [1, 0]
#   control    with, if wanted, lower = [-1, -1], upper = [1, 1] and direction = "normal"
# Any part may have curve = "x^2 + y^2 - 1", onto which new vertices are moved.
{boundaries}
[objective.tracking]           # or dissipation, vorticity; several terms add up
target = ["y", 0]
{regions}weight = 1.0

[regularization]
rho = 1e-2
norm = "energy"                # or "l2", "h1" on the control boundary

[discretization]
element = "two-grid"           # or "taylor-hood"

[solver]
method = "direct"              # or "iterative"

[adapt]                        # leave this table out for one solve
theta = 0.3
max_dofs = 50_000

[output]
fields = true                  # ParaView files and the checkpoint
plots = true
"""
_GUESSES = {
    "outflow": ("outlet", "outflow", "exit"),
    "control": ("control", "actuator", "jet", "slot"),
    "velocity": ("inlet", "inflow"),
}


def describe_groups(domain: Domain) -> list[str]:
    """A line for each group, with its size."""
    corners, (cells, edges) = domain.corners(), domain.boundary_facets().T
    curves = domain.marks["edges"][cells, edges], edge_lengths(corners)[cells, edges]
    regions = domain.marks["region"][: domain.owned], np.abs(signed_areas(corners))
    return [
        *(f"boundary {_size(domain, g, *curves, 'edges, length')}" for g in domain.boundary_groups),
        *(f"region   {_size(domain, g, *regions, 'cells, area')}" for g in domain.region_groups),
    ]


def _size(domain: Domain, group: Group, labels: Indices, sizes: Floats, words: str) -> str:
    own = sizes[in_group(labels, group)]
    count, size = parallel.total(domain.comm, np.array([len(own), own.sum()]))
    title = (
        f"{group.name} ({group.number})" if group.name and group.number is not None else group.title
    )
    inner = f", and {group.inner_edges} edges inside the mesh" if group.inner_edges else ""
    return f"{title}: {count:,.0f} {words} {size:.6g}{inner}"


def template(domain: Domain, source: dict[str, str]) -> str:
    """A problem file that gives each edge of a group one condition."""
    usable = [group for group in domain.boundary_groups if group.labels and not group.inner_edges]
    chosen = _without_overlap(usable)
    tables = [
        f"\n[boundary.{_quoted(group.title)}]\ntype = {_quoted(kind)}\n"
        + "value = [1, 0]\n" * (kind == "velocity")
        for group, kind in zip(chosen, _guess_types(chosen))
    ]
    sizes = "".join(f"#   {' '.join(line.split())}\n" for line in describe_groups(domain))
    return _TEMPLATE.format(
        source="\n".join(f"{key} = {_quoted(value)}" for key, value in source.items()),
        boundaries=f"# The groups of the mesh:\n{sizes}" + "".join(tables),
        regions="".join(f"# region = {_quoted(name)}\n" for name in domain.regions),
    )


def _without_overlap(groups: Sequence[Group]) -> list[Group]:
    """The smallest groups first, as long as they add edges. Groups that overlap become walls."""
    covered: set[int] = set()
    chosen = []
    for group in sorted(groups, key=lambda group: len(group.labels)):
        if not covered.issuperset(group.labels):
            chosen.append(group)
            covered.update(group.labels)
    return [group for group in groups if group in chosen]


def _guess_types(groups: Sequence[Group]) -> list[str]:
    apart = [
        not any(set(g.labels) & set(other.labels) for other in groups if other is not g)
        for g in groups
    ]
    kinds = [
        next(
            (
                k
                for k, words in _GUESSES.items()
                if alone and any(w in g.title.lower() for w in words)
            ),
            "wall",
        )
        for g, alone in zip(groups, apart)
    ]
    walls = [index for index, kind in enumerate(kinds) if kind == "wall" and apart[index]]
    if "control" not in kinds and walls:
        kinds[walls[-1]] = "control"
    return kinds


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)
