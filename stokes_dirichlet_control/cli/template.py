"""The problem file that `init` prints."""

import json
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import InputError, place
from ..mesh.domain import Domain
from ..mesh.groups import Group, in_group
from ..mesh.shape.contacts import HOW_TO_JOIN
from ..support import parallel
from ..support.arrays import Mask
from .mesh_report import describe_groups
from .proposals import propose_parts

_TEMPLATE = """\
# Solve with:  stokes-control solve THIS_FILE
# A vector is a list of {count} numbers or formulas in {axes}, such as ["4*y*(1 - y)", 0{z}].

[mesh]                         # paths are relative to this file
{source}
scale = 1                      # multiplies the coordinates, which formulas then see
refine = 0                     # uniform refinements before the first solve

[flow]
viscosity = 1.0
density = 0                    # above 0, the flow has inertia
force = [0, 0{z}]

# Each piece of the boundary needs one condition. The types are guesses: change them.
#   wall, slip, outflow
#   velocity   with value = [1, 0{z}], or with the flow rate inflow = 1
#   pressure   with value = 100
#   control    with, if wanted, vectors lower and upper, or direction = "normal" and scalars
#              A pump has profile = "developed". flux = 0, or a range, limits the net flux.
#              With no control, only the flow is solved.
# Any part may have curve = "auto", or a formula, onto which new vertices are moved.
# With where = "x < 0.1" or "otherwise", a part is picked by position and needs no group.
{boundaries}
[objective.tracking]           # or dissipation, vorticity, flux, measurements; terms add up
target = ["y", 0{z}]
{regions}weight = 1.0

[regularization]
relative = 1e-3                # smaller gives a bolder control; or give rho, which has units
norm = "energy"                # or "l2", "h1" on the control boundary

[discretization]
element = "taylor-hood"{other}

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
        "accuracy": "1e-3",
        "dofs": "200_000",
        "other": '        # or "two-grid"',
    },
    3: {
        "count": "three",
        "axes": "x, y and z",
        "z": ", 0",
        "accuracy": "1e-2",
        "dofs": "300_000",
        "other": "",
    },
}
_GUESSES = {
    "outflow": ("outlet", "outflow", "exit"),
    "control": ("control", "actuator", "jet", "slot"),
    "velocity": ("inlet", "inflow"),
    "wall": ("wall", "noslip", "no_slip", "no-slip", "no slip", "solid", "plate"),
    "slip": ("slip", "symmetry"),
}


@dataclass
class _Part:
    name: str
    facets: Mask
    kind: str | None
    where: str | None = None


def template(domain: Domain, source: dict[str, str]) -> str:
    """A problem file that gives each facet one condition. Its doubts go to the log."""
    log, parts = parallel.log(domain.comm), _parts(domain)
    words = _WORDS[domain.dim]
    open_parts = [part for part in parts if part.kind is None]
    if all(part.kind != "control" for part in parts):
        for part in open_parts[-1:]:
            part.kind = "control"
        if not open_parts:
            log.warning('No group looks like a control. Give one part type = "control".')
    if any(part.where for part in parts):
        log.warning(
            "The boundary that is in no group is proposed as parts, each picked by `where`."
        )
    tables = [_table(domain, part) for part in parts]
    sizes = "".join(f"#   {' '.join(line.split())}\n" for line in describe_groups(domain))
    heading = f"# The groups of the mesh:\n{sizes}" if sizes else "# The mesh has no groups.\n"
    return _TEMPLATE.format(
        **words,
        source="\n".join(f"{key} = {_quoted(value)}" for key, value in source.items()),
        boundaries=f"{heading}# {domain.describe_extent()}\n" + "".join(tables),
        regions="".join(f"# region = {_quoted(name)}\n" for name in domain.regions),
    )


def _table(domain: Domain, part: _Part) -> str:
    lines = [f"[boundary.{_quoted(part.name)}]"]
    lines += [f"where = {_quoted(part.where)}"] if part.where else []
    lines += [f"type = {_quoted(part.kind or 'wall')}"]
    lines += ["inflow = 1"] * (part.kind == "velocity")
    if domain.outline.shape.bent[part.facets].any():
        parallel.log(domain.comm).warning(
            f'boundary.{part.name} looks like a curve, and gets curve = "auto".'
        )
        lines += [f"""{'curve = "auto"':<31}# it looks like a curve: remove this for a polygon"""]
    return "\n" + "\n".join(lines) + "\n"


def _parts(domain: Domain) -> list[_Part]:
    facets, seams = domain.outline.facets, domain.outline.contacts.seams
    usable = [group for group in domain.boundary_groups if group.labels and not group.inner_facets]
    groups = _without_repeats(usable)
    parts = [_Part(g.title, in_group(facets.label, g), _guess_type(g, groups)) for g in groups]
    bare = ~np.any([np.zeros(len(facets.label), dtype=bool), *(p.facets for p in parts)], axis=0)
    for facet, _ in seams[bare[seams[:, 0]] & (np.ptp(facets.piece[seams], axis=1) > 0)][:1]:
        where = place(facets.centre[facet])
        raise InputError(f"Two surfaces of the mesh touch unjoined at {where}. {HOW_TO_JOIN}")
    for own in propose_parts(domain.outline, bare) if bare.any() else ():
        taken = any(part.name.casefold() == own.name for part in parts)
        parts.append(_Part(own.name + "_more" * taken, own.facets, _by_name(own.name), own.where))
    return parts


def _without_repeats(groups: Sequence[Group]) -> list[Group]:
    """The smallest groups first, as long as they add facets."""
    covered: set[int] = set()
    chosen = []
    for group in sorted(groups, key=lambda group: len(group.labels)):
        if not covered.issuperset(group.labels):
            chosen.append(group)
            covered.update(group.labels)
    return [group for group in groups if group in chosen]


def _guess_type(group: Group, groups: Sequence[Group]) -> str | None:
    """Groups that overlap, with neither inside the other, must agree, and so become walls."""
    own, others = set(group.labels), [set(other.labels) for other in groups]
    crosses = any(own & other and not (own <= other or own >= other) for other in others)
    return "wall" if crosses else _by_name(group.title)


def _by_name(name: str) -> str | None:
    return next((k for k, words in _GUESSES.items() if any(w in name.lower() for w in words)), None)


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)
