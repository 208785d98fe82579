"""The problem file that `init` prints."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..drivers.solve import check
from ..mesh.domain import Domain
from ..mesh.groups import Group, find_group, in_group
from ..mesh.shape.contacts import HOW_TO_JOIN
from ..problem.conditions import CONDITIONS
from ..problem.objectives import Energy, Tracking
from ..problem.problem import Problem
from ..support import parallel
from ..support.arrays import Mask
from ..support.errors import InputError, place
from .mesh_report import describe_groups
from .proposals import propose_parts

_TEMPLATE = """\
# Solve with:  stokes-control solve THIS_FILE
# A vector is a list of {count} numbers or formulas in {axes}, such as ["4*y*(1 - y)", 0{z}].

[mesh]                         # paths are relative to this file
{source}
scale = 1                      # multiplies the coordinates, which formulas then see
refine = 0                     # uniform refinements before the first solve
{axis}
[flow]
viscosity = 1.0                # or a formula of the place and of shear_rate
{depth}density = 0                    # above 0, the flow has inertia
force = [0, 0{z}]

# Each piece of the boundary needs one condition. The types are guesses: change them.
#   wall, slip, outflow
#   velocity   with value = [1, 0{z}], or value = {{file = "table.csv"}}, or the rate inflow = 1
#   pressure   with value = 100. Like an outflow, it may have a resistance
#   control    with, if wanted, vectors lower and upper, or direction = "normal" and scalars
#              A pump has profile = "developed". flux = 0, or a range, limits the net flux.
#              With no control, only the flow is solved.
# Round walls are recognised, and stay round as the mesh is refined. `check` says which they are.
# With where = "x < 0.1" or "otherwise", a part is picked by position and needs no group.
{boundaries}
[objective.tracking]           # or dissipation, vorticity, flux, measurements; terms add up
target = ["y", 0{z}]
{regions}weight = 1.0

# A quantity is a number of the flow with an error bar. Its type is force, torque, flux, pressure,
# velocity, shear, power or growth. Give it lower or upper for a limit, or name it in
# [objective.quantity].
# [quantity.drag]
# type = "force"
# boundary = {wall}
# direction = [1, 0{z}]
# accuracy = {accuracy}              # refine until its bar is this share of it

[regularization]
relative = 1e-3                # smaller gives a bolder control; or give rho, which has units
norm = "energy"                # or "l2", "h1" on the control boundary

[solver]
method = "auto"                # or "direct", "iterative"

[adapt]                        # leave this table out for one solve
accuracy = {accuracy}                # refine until the objective's error bar is this share of it
max_dofs = {dofs}

[output]
fields = true                  # ParaView files and the checkpoint
plots = true
"""
_WORDS = {
    2: {
        "count": "two",
        "axes": "x and y",
        "z": "",
        "axis": '# axis = "x"                   # for half the section of a round body\n',
        "depth": "# depth = 0.1                  # for the floor of a shallow layer\n",
        "accuracy": "1e-3",
        "dofs": "200_000",
    },
    3: {
        "count": "three",
        "axes": "x, y and z",
        "z": ", 0",
        "axis": "",
        "depth": "",
        "accuracy": "1e-2",
        "dofs": "300_000",
    },
}
_GUESSES = {
    "outflow": ("outlet", "outflow", "exit"),
    "control": ("control", "actuator", "jet", "slot"),
    "velocity": ("inlet", "inflow"),
    "wall": ("wall", "noslip", "no_slip", "no-slip", "no slip", "solid", "plate"),
    "slip": ("slip", "symmetry"),
}
_MOST_GROUPS = 40  # In each list. A mesh may have a group for every face of its geometry.


@dataclass
class _Part:
    name: str
    facets: Mask
    kind: str | None
    where: str | None = None

    @property
    def keys(self) -> dict[str, str | int]:
        """The keys of the part's table, besides the type."""
        keys: dict[str, str | int] = {"where": self.where} if self.where else {}
        return keys | {"inflow": 1} if self.kind == "velocity" else keys


def template(domain: Domain, source: dict[str, str]) -> str:
    """A problem file that passes `check`. What the user should look at is logged."""
    log, parts = parallel.log(domain.comm), _parts(domain)
    open_parts = [part for part in parts if part.kind is None]
    if all(part.kind != "control" for part in parts):
        if open_parts:
            open_parts[-1].kind = "control"
        else:
            log.warning('No group looks like a control. Give one part type = "control".')
    if any(part.where for part in parts):
        log.warning(
            "The boundary that is in no group, or in too many to list, is proposed as parts, "
            "each picked by `where`."
        )
    tables = [_table(part) for part in _checked(domain, parts)]
    groups = describe_groups(domain, _MOST_GROUPS)
    sizes = "".join(f"#   {' '.join(line.split())}\n" for line in groups)
    heading = f"# The groups of the mesh:\n{sizes}" if sizes else "# The mesh has no groups.\n"
    return _TEMPLATE.format(
        **_WORDS[domain.dim],
        source="\n".join(f"{key} = {_quoted(value)}" for key, value in source.items()),
        boundaries=f"{heading}# {domain.describe_extent()}\n" + "".join(tables),
        wall=_quoted(max(parts, key=lambda part: part.kind in (None, "wall")).name),
        regions="".join(f"# region = {_quoted(name)}\n" for name in domain.regions[:_MOST_GROUPS]),
    )


def _checked(domain: Domain, parts: list[_Part]) -> list[_Part]:
    """The parts, with plain walls in place of the guesses that `check` would refuse."""
    try:
        with parallel.muted():
            check(_problem(domain, parts))
    except InputError as error:
        guesses = [part for part in parts if part.kind not in (None, "wall")]
        if not guesses:
            raise
        culprit = max(guesses, key=partial(_suspicion, str(error)))
        parallel.log(domain.comm).warning(f"boundary.{culprit.name} is left a plain wall. {error}")
        wall = replace(culprit, kind="wall")
        return _checked(domain, [wall if part is culprit else part for part in parts])
    return parts


def _problem(domain: Domain, parts: list[_Part]) -> Problem:
    """The problem that the printed file states."""
    return Problem(
        domain,
        boundaries={part.name: CONDITIONS[part.kind or "wall"](**part.keys) for part in parts},
        objective=Tracking(("y", 0, 0)[: domain.dim]),
        regularization=Energy(relative=1e-3),
    )


def _suspicion(refusal: str, part: _Part) -> tuple[bool, bool, bool]:
    """A key for which guess to give up: first one that the refusal names, and a control last."""
    is_named = re.search(rf"boundary\.{re.escape(part.name)}(?!\w)", refusal) is not None
    return is_named, part.kind == "velocity", part.kind != "control"


def _table(part: _Part) -> str:
    keys = {"type": part.kind or "wall"} | part.keys
    lines = [f"{key} = {_quoted(value)}" for key, value in keys.items()]
    return "\n".join(["", f"[boundary.{_quoted(part.name)}]", *lines, ""])


def _parts(domain: Domain) -> list[_Part]:
    facets, seams = domain.outline.facets, domain.outline.contacts.seams
    groups = _without_repeats(_usable_groups(domain))
    parts = [_Part(g.title, in_group(facets.label, g), _guess_type(g, groups)) for g in groups]
    bare = ~np.any([np.zeros(len(facets.label), dtype=bool), *(p.facets for p in parts)], axis=0)
    unjoined = seams[bare[seams[:, 0]] & (np.ptp(facets.piece[seams], axis=1) > 0)]
    if len(unjoined):
        where = place(facets.centre[unjoined[0, 0]])
        raise InputError(f"Two surfaces of the mesh touch unjoined at {where}. {HOW_TO_JOIN}")
    if bare.any():
        for new in propose_parts(domain.outline, bare):
            is_taken = any(part.name.casefold() == new.name for part in parts)
            name = f"{new.name}_more" if is_taken else new.name
            parts.append(_Part(name, new.facets, _by_name(new.name), new.where))
    return parts


def _usable_groups(domain: Domain) -> list[Group]:
    """The groups that a problem file can name. Of too many, only those with telling names."""
    titles = list(dict.fromkeys(domain.boundaries))
    if len(titles) > _MOST_GROUPS:
        titles = [title for title in titles if _by_name(title) not in (None, "wall")]
    groups = [
        find_group("boundary", domain.boundary_groups, title) for title in titles[:_MOST_GROUPS]
    ]
    return [group for group in groups if not group.inner_facets]


def _without_repeats(groups: Sequence[Group]) -> list[Group]:
    """The groups that have facets which no smaller group has."""
    covered: set[int] = set()
    chosen = []
    for group in sorted(groups, key=lambda group: len(group.labels)):
        if not covered.issuperset(group.labels):
            chosen.append(group)
            covered.update(group.labels)
    return [group for group in groups if group in chosen]


def _guess_type(group: Group, groups: Sequence[Group]) -> str | None:
    """The type that a group's name suggests. Groups that partly overlap must agree: as walls."""
    labels, others = set(group.labels), [set(other.labels) for other in groups]
    crosses = any(labels & other and not (labels <= other or labels >= other) for other in others)
    return "wall" if crosses else _by_name(group.title)


def _by_name(name: str) -> str | None:
    return next((k for k, words in _GUESSES.items() if any(w in name.lower() for w in words)), None)


def _quoted(value: str | int) -> str:
    return json.dumps(value, ensure_ascii=False)
