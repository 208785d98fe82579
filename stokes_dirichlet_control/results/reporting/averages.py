"""What is measured at each instant of a flow, and the means of the parts and of the wall shear."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...flow.discretization.discrete_flow import DiscreteFlow
from ...flow.discretization.spaces import owned
from ...flow.discretization.state import State
from ...flow.functionals.functional import Functional
from ...flow.time.course import Course
from ...support.arrays import Floats, largest
from ...support.errors import TOO_COARSE, SolveError
from ..walls import Walls
from .control_table import control_nodes
from .wall_shear import WallStress, find_wall_facets, may_be_wall, passage

_LEAK = 1e-3  # Of the flow through the boundary.


class Gauges:
    """The `Gauge` of a flow in time. A row has some functionals, and then the parts' figures.

    It ends with the velocity at the nodes of the control.
    """

    def __init__(self, discrete: DiscreteFlow, functionals: Sequence[Functional]) -> None:
        self._discrete, self._functionals = discrete, functionals
        self._parts = {
            part.name: discrete.facets_of(part.group) for part in discrete.statement.parts
        }
        self._by_part = 1.0 * np.array(list(self._parts.values()))
        self._controls = control_nodes(discrete)[0]
        self._ends = np.cumsum([len(functionals), len(self._parts) * (2 + discrete.spaces.dim)])
        self._walls = WallStress(discrete.boundary, may_be_wall(discrete.boundary))

    def __call__(self, state: State) -> tuple[Floats, Floats]:
        values = [functional.value(state) for functional in self._functionals]
        by_part = self._by_part @ np.column_stack([state.fluxes, state.pressures, state.forces])
        shear = self._walls.of(state)
        sizes = np.sqrt(np.vecdot(shear, shear))
        averaged = passage(state).ravel(), shear.ravel(), sizes.ravel()
        control = np.zeros(0)
        if len(self._controls):
            control = self._discrete.boundary.take(owned(state.velocity))[self._controls].ravel()
        return np.concatenate([values, by_part.ravel(), control]), np.concatenate(averaged)

    def controls(self, course: Course) -> Floats:
        """The velocity at the `control_nodes`, as (step, node, component)."""
        rows = np.array(course.record.rows)[-course.timeline.steps :, self._ends[1] :]
        return rows.reshape(len(rows), len(self._controls), -1)

    def parts(self, course: Course) -> dict[str, Any]:
        """The parts' mean `flux`, `force` and `mean_pressure`, as arguments of a `Flow`."""
        timeline, areas = course.timeline, self._by_part @ self._discrete.boundary.areas
        rows = np.array(course.record.rows)[-timeline.steps :, slice(*self._ends)]
        means = (timeline.shares @ rows / timeline.length).reshape(len(self._parts), -1)
        by_name = dict(zip(self._parts, means.tolist()))
        return {
            "flux": {name: own[0] for name, own in by_name.items()},
            "force": {name: tuple(own[2:]) for name, own in by_name.items()},
            "mean_pressure": {
                n: own[1] / a for (n, own), a in zip(by_name.items(), areas.tolist()) if a
            },
        }

    def walls(self, course: Course, last: State) -> Walls:
        """The walls, with the shear stress of the last instant, and with its `tawss` and `osi`."""
        boundary, means = self._discrete.boundary, course.record.integral / course.timeline.length
        count, dim = len(self._walls.facets), boundary.dim
        passing, shear, sizes = np.split(
            means, np.cumsum([3 * len(boundary.facets), count * dim**2])
        )
        self._check_mass(passing.reshape(3, -1))
        is_wall = find_wall_facets(boundary, passing.reshape(3, -1))
        rows = is_wall[self._walls.facets["facet"]]
        stress = WallStress(boundary, is_wall, in_time=True)
        facets, sizes = stress.facets, sizes.reshape(count, dim)[rows]
        steady = np.linalg.norm(shear.reshape(count, dim, dim)[rows], axis=2)
        is_sheared = sizes > 1e-12 * largest(sizes)
        facets["shear"], facets["tawss"] = stress.of(last), sizes
        facets["osi"] = (
            1 - np.divide(steady, sizes, out=np.ones_like(sizes), where=is_sheared)
        ).clip(0) / 2
        return Walls(list(self._parts), facets)

    def _check_mass(self, passing: Floats) -> None:
        if (
            abs(passing[0].sum()) > _LEAK * passing[1].sum() + 1e-9 * passing[2].sum()
            and self._discrete.boundary.is_given.any()
        ):
            raise SolveError(f"No flow was found that conserves mass. {TOO_COARSE}")
