"""How much inertia matters, in the domain and in its cells."""

import numpy as np

from ..discretization.discrete_flow import DiscreteFlow
from ..discretization.spaces import by_cell, from_nodes
from ..mesh.domain import Domain
from ..mesh.marks import INTERIOR
from ..mesh.simplex import area_vectors
from ..problem.parts import Kind
from ..support import parallel
from ..support.arrays import Floats

COARSE = 20  # Past this Reynolds number of a cell, flows without upwinding may wiggle.


def reynolds_number(discrete: DiscreteFlow, velocity: Floats) -> float:
    """Of the greatest speed, and the hydraulic diameter."""
    if not discrete.statement.density:
        return 0.0
    statement, diameter = discrete.statement, hydraulic_diameter(discrete.spaces.domain)
    speed = parallel.maximum(discrete.comm, np.linalg.norm(velocity, axis=1))
    return statement.density * speed * diameter / statement.viscosity


def hydraulic_diameter(domain: Domain) -> float:
    """4·volume/surface. All ranks must call this."""
    corners, body = domain.corners(), domain.body
    cells, sides = np.nonzero(domain.marks["facets"][: domain.owned] != INTERIOR)
    facets = corners[cells[:, None], domain.cell.facets[sides]]
    areas = np.linalg.norm(area_vectors(facets), axis=1) * body.weights(facets.mean(axis=1))
    volume, surface = parallel.total(domain.comm, np.array([domain.volumes().sum(), areas.sum()]))
    return float(4 * volume / (surface + 2 * volume / (body.depth or np.inf)))


def cell_reynolds_number(discrete: DiscreteFlow, velocity: Floats) -> float:
    """The greatest, for the distance between a cell's nodes along the flow."""
    spaces = discrete.spaces
    speeds = by_cell(from_nodes(spaces.velocity, velocity))
    reach = np.ptp(speeds @ spaces.domain.corners().mT, axis=2) / 2
    return (
        discrete.statement.density
        * parallel.maximum(discrete.comm, reach)
        / discrete.statement.viscosity
    )


def likely_cause(discrete: DiscreteFlow, velocity: Floats) -> str:
    """Why no steady flow was found beyond this one."""
    boundary = discrete.boundary
    fluxes = boundary.fluxes(boundary.take(velocity))
    entering = (boundary.kind == Kind.OUTFLOW) & (fluxes < 0)
    if -fluxes[entering].sum() > 0.01 * np.abs(fluxes).sum():
        return (
            f"Fluid enters through {boundary.keys(entering)}, where nothing limits its energy. "
            "Give an inlet its inflow, or move an outlet downstream."
        )
    if (number := cell_reynolds_number(discrete, velocity)) > COARSE / 4:
        return f"The mesh may be too coarse, as its cells reach {number:.0f}: try mesh.refine."
    return "There may be none."
