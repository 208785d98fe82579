"""What the doubt of a table between its rows adds to a bar. No refinement removes it."""

import numpy as np
from dolfinx import fem

from ...control.solved import SolvedSystem
from ...flow.discretization.boundary import Boundary
from ...flow.discretization.tables import tables_of
from ...forms.objective_error import ShortWaves
from ...support.arrays import Floats
from .boundary_values import springs


class TableUncertainties:
    """How far each table of a boundary may be from the truth, at the points of the facet rule."""

    def __init__(self, boundary: Boundary) -> None:
        self._boundary, self._is_table = boundary, boundary.tabulated("value")
        places = boundary.spaces.pair.facet_rule[0] @ boundary.facets.corners
        normals = np.broadcast_to(boundary.facets.normal[:, None], places.shape)
        uncertainties = np.zeros(places.shape)
        for table, part in tables_of(boundary):
            at = np.concatenate(places[part]), np.concatenate(normals[part])
            uncertainties[part] = (
                boundary.tables[table].uncertainty(*at).reshape(uncertainties[part].shape)
            )
        self._uncertainties = uncertainties[self._is_table]

    def costs(self, system: SolvedSystem, waves: ShortWaves, weights: fem.Function) -> Floats:
        """What a change by the doubt costs the objective, to first and to second order.

        They keep their signs, so that those of a quantity are a difference of two.
        """
        if not self._is_table.any():
            return np.zeros(0)
        resisting = system.functional.stiffness(system.state)
        flow, _ = springs(system, waves, weights, self._is_table, resisting)
        return np.concatenate(
            [flow.stress * self._uncertainties, flow.stiffness * self._uncertainties**2 / 2], axis=2
        )

    def floor(self, costs: Floats) -> dict[str, float]:
        """The most that these costs can add up to, by the key of each table."""
        boundary = self._boundary
        return {
            table.key: float(boundary.integrals(np.abs(costs[part[self._is_table]]), part).sum())
            for table, part in tables_of(boundary)
        }
