"""What the command says of a problem: its mesh's groups and curves, its tables and quantities."""

from dataclasses import replace

import numpy as np

from ..flow.discretization.discrete_flow import DiscreteFlow
from ..flow.discretization.tables import count_used, tables_of
from ..mesh.domain import Domain
from ..mesh.groups import in_group
from ..mesh.simplex import signed_volumes
from ..problem.checked_quantities import CheckedQuantity
from ..problem.problem import Problem, Statement
from ..problem.quantities import Formula, Growth
from ..support import parallel
from ..support.errors import place

_MEASURES = {1: "length", 2: "area", 3: "volume"}


def describe_groups(domain: Domain, most: int | None = None) -> list[str]:
    """A line for each group, with its size. `most` limits the lines of each kind."""
    facets, regions = domain.facets(), domain.marks["region"][: domain.owned]
    sides = facets.label[facets.own], facets.area[facets.own], f"{facets.word}s", domain.dim - 1
    cells = regions, np.abs(signed_volumes(domain.corners())), "cells", domain.dim
    kinds = ("boundary", domain.boundary_groups, sides), ("region  ", domain.region_groups, cells)
    lines = []
    for kind, groups, (labels, sizes, noun, dim) in kinds:
        for group in groups[:most]:
            own = sizes[in_group(labels, group)]
            count, size = parallel.total(domain.comm, np.array([len(own), own.sum()]))
            has_both = group.name and group.number is not None
            title = f"{group.name} ({group.number})" if has_both else group.title
            lines.append(f"{kind} {title}: {count:,.0f} {noun}, {_MEASURES[dim]} {size:.6g}")
            if group.inner_facets:
                lines[-1] += f", and {group.inner_facets} {noun} inside the mesh"
        if most and len(groups) > most:
            lines.append(f"{kind} ... and {len(groups) - most:,} more")
    return lines


def describe_curves(problem: Problem) -> str | None:
    """A line that names the curves that have been recognised, if any."""
    outline, facets, found = problem.domain.outline, problem.domain.facets(), []
    for part in problem.statement.parts:
        if part.follows_outline:
            own = outline.facets.covering(facets, in_group(facets.label, part.group))
            names = outline.shape.names(own[outline.shape.bent[own]])
            found.append(f"{part.name} ({', '.join(names)})")
    if not found:
        return None
    return f'Recognised as curved: {", ".join(found)}. To keep the corners, set curve = "none".'


def describe_quantities(statement: Statement) -> list[str]:
    """A sentence for each quantity: what it measures, its limits and its goals."""
    return [
        f"{name} is {', '.join([_meaning(quantity), *_demands(quantity)])}."
        for name, quantity in statement.quantities.items()
    ]


def _meaning(quantity: CheckedQuantity) -> str:
    if quantity.over or quantity.during:
        span = " from t = {:g} to {:g}".format(*quantity.during) if quantity.during else ""
        history = _meaning(replace(quantity, over=None, during=None))
        return f"the {quantity.over or 'mean'} of {history}{span}"
    if isinstance(given := quantity.given, Formula):
        return given.formula
    if isinstance(given, Growth):
        return "the growth rate of the leading disturbance"
    groups = {"on": quantity.boundary, "in": quantity.region}
    vectors = {"at": quantity.point, "along": quantity.direction, "about": quantity.about}
    words = [f"the {type(given).__name__.lower()}"]
    words += [f"{word} {group.title}" for word, group in groups.items() if group]
    words += [f"{word} {place(vector)}" for word, vector in vectors.items() if vector is not None]
    if getattr(given, "momentum", False):
        words.append("with the momentum")
    return " ".join(words)


def _demands(quantity: CheckedQuantity) -> list[str]:
    given = quantity.given
    demands = {
        "at least": given.lower,
        "at most": given.upper,
        "to the accuracy": given.accuracy,
        "to the tolerance": given.tolerance,
    }
    return [f"{words} {number:g}" for words, number in demands.items() if number is not None]


def describe_tables(flow: DiscreteFlow) -> list[str]:
    """A line for each table, with its columns, its rows and its flow rate on this mesh."""
    boundary, lines = flow.boundary, []
    for table, part in tables_of(boundary):
        samples = table.samples
        used = count_used(boundary, part, table)
        rate = boundary.fluxes(flow.constraints.given)[part].sum()
        lines.append(
            f"{table.key} from {samples.source}: {used:,} rows used, {samples.left_out}, "
            f"{len(samples.points) - used:,} off the part. "
            f"Its rate is {'at first ' if table.is_timed else ''}{abs(rate):.5g} "
            f"{'out of' if rate > 0 else 'into'} the fluid."
        )
    return lines
