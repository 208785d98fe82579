"""How much inertia matters, in the domain and in its cells."""

import numpy as np

from ..mesh.domain import Domain
from ..mesh.marks import INTERIOR
from ..mesh.simplex import area_vectors, gradients
from ..support import parallel
from .discretization.spaces import by_cell, owned
from .discretization.state import State

COARSE = 20  # Past this Reynolds number of a cell, flows without upwinding may wiggle.
_ENTERS = 1e-4  # A smaller share of the flow that comes back in is a wiggle.
# Shear layers shed at about a tenth of their rate of shear, if their Reynolds number passes ten.
_SHEDDING = 10


def reynolds_number(state: State) -> float:
    """Re = density·U·D/ν, for the greatest speed, the hydraulic diameter and the mean viscosity."""
    discrete, viscosity = state.discrete, mean_viscosity(state)
    if not discrete.statement.convection:
        return 0.0
    speed = parallel.maximum(discrete.comm, np.linalg.norm(owned(state.velocity), axis=1))
    diameter = hydraulic_diameter(discrete.spaces.domain)
    return discrete.statement.convection * speed * diameter / viscosity


def mean_viscosity(state: State) -> float:
    """The geometric mean of the viscosity, weighted by volume."""
    discrete = state.discrete
    if not discrete.statement.law.varies:
        return discrete.statement.viscosity
    volumes = discrete.spaces.domain.volumes()
    sums = np.array([volumes @ np.log(state.viscosities.secant), volumes.sum()])
    return float(np.exp(np.divide(*parallel.total(discrete.comm, sums))))


def hydraulic_diameter(domain: Domain) -> float:
    """The hydraulic diameter 4·volume/surface. All ranks must call this."""
    corners, body = domain.corners(), domain.body
    cells, sides = np.nonzero(domain.marks["facets"][: domain.owned] != INTERIOR)
    facets = corners[cells[:, None], domain.cell.facets[sides]]
    areas = np.linalg.norm(area_vectors(facets), axis=1) * body.weights(facets.mean(axis=1))
    volume, surface = parallel.total(domain.comm, np.array([domain.volumes().sum(), areas.sum()]))
    return float(4 * volume / (surface + 2 * volume / (body.depth or np.inf)))


def cell_reynolds_number(state: State) -> float:
    """The greatest Reynolds number of a cell, for the distance of its nodes along the flow."""
    discrete = state.discrete
    reach = np.ptp(by_cell(state.velocity) @ discrete.spaces.domain.corners().mT, axis=2) / 2
    most = parallel.maximum(discrete.comm, reach / state.viscosities.secant[:, None])
    return discrete.statement.convection * most


def natural_rate(state: State) -> float:
    """The typical rate of the flow's fastest instabilities, or at rest of its slowest decay."""
    diffusivity = mean_viscosity(state) / state.discrete.statement.convection
    diameter = hydraulic_diameter(state.discrete.spaces.domain)
    return shedding_rate(state) + _SHEDDING * diffusivity / diameter**2


def shedding_rate(state: State) -> float:
    """The typical rate at which the flow's fastest shear layer would shed."""
    discrete, domain = state.discrete, state.discrete.spaces.domain
    velocities = by_cell(state.velocity)
    grad_u = velocities[:, : domain.dim + 1].mT @ gradients(domain.corners())
    shear = np.linalg.norm(grad_u, axis=(1, 2))
    # A corner has any rate of shear, but only in a layer too thin to shed.
    most = np.square(velocities).sum(axis=2).mean(axis=1) * discrete.statement.convection
    most /= _SHEDDING * state.viscosities.secant
    return parallel.maximum(discrete.comm, np.minimum(shear, most)) / _SHEDDING


def likely_cause(state: State, aim: State, otherwise: str = "There may be none.") -> str:
    """Why no flow was found beyond this one, on the way to one like the `aim`."""
    discrete, boundary, fluxes = state.discrete, state.discrete.boundary, state.fluxes
    if parallel.any_rank(discrete.comm, (aim.viscosities.tangent <= 0).any()):
        return "The shear stress of flow.viscosity falls as the shear rate rises."
    is_damped = np.array([bool(part.backflow) for part in boundary.parts])[boundary.part]
    entering = boundary.is_open & ~is_damped & (fluxes < 0)
    if discrete.statement.convection and -fluxes[entering].sum() > _ENTERS * np.abs(fluxes).sum():
        return (
            f"Fluid enters through {boundary.keys(entering)}, where nothing limits its energy. "
            'Give an outlet backflow = "damped" or move it downstream, and give an inlet its '
            "inflow."
        )
    if (number := cell_reynolds_number(state)) > COARSE / 4:
        return f"The mesh may be too coarse, as its cells reach {number:.0f}: try mesh.refine."
    if discrete.statement.law.has_shear_rate:
        return (
            f"{otherwise[:-1]}, or flow.viscosity varies too widely for rounding: keep its value "
            "at rest within 1e7 times that in the flow."
        )
    return otherwise
