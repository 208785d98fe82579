"""What a solve returns."""

from collections.abc import Mapping
from dataclasses import dataclass

import ufl
from dolfinx import fem
from numpy.typing import ArrayLike

from ..control.search.starts import Precedent
from ..error.estimator.estimate import Estimator
from ..flow.discretization.state import State
from ..mesh.domain import Domain
from ..problem.problem import Problem
from ..support import validation
from ..support.arrays import Floats
from ..support.display import Tabular, digits, with_bar
from .control_nodes import ControlNodes
from .findings import Findings
from .fit import Fit
from .mode import Mode
from .reading import Reading
from .setting import Setting, values_at
from .wall_shear import WallShear


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Flow(Tabular):
    """A flow and its figures.

    `terms` add up to `objective`, whose bar is `objective_error`, or None in a flow that was stored
    without one. `flux` is ∫u·n out of the fluid, and `force` is what the fluid exerts, for each
    boundary part by name, as is `mean_pressure`. `quantity` has a reading for each of the problem's
    quantities. `reynolds` is zero for Stokes flow. `mode` is the leading one, if a run has checked
    the flow's stability.
    """

    velocity: fem.Function
    pressure: fem.Function
    objective: float
    objective_error: float | None = None
    terms: Mapping[str, float]
    flux: Mapping[str, float]
    force: Mapping[str, tuple[float, ...]]
    mean_pressure: Mapping[str, float]
    quantity: Mapping[str, Reading]
    reynolds: float
    mode: Mode | None = None
    # Not public.
    setting: Setting
    state: State | None  # A loaded flow has none.
    shear: WallShear | None

    @property
    def wall_shear(self) -> fem.Function | None:
        """What the fluid exerts along its walls. It is zero inside, and on inlets and openings.

        All ranks must ask for it. It is None in a loaded flow that was stored without it.
        """
        return self.shear and self.shear.field

    def at(self, points: ArrayLike, field: str = "velocity") -> Floats:
        """The values of a field at points. They are NaN outside the mesh.

        Args:
            points: One point, or a row for each. Each rank may give its own.
            field: The name of a field, such as "pressure".
        """
        names = [name for name, field in vars(self).items() if isinstance(field, fem.Function)]
        names += ["wall_shear"] if self.shear else []
        return values_at(getattr(self, validation.keyword("field", field, names)), points)

    def dx(self, region: str | int | None = None) -> ufl.Measure:
        """The measure of a region or of the domain, with a rule that suits this flow's element."""
        return self.setting.dx(region)

    def ds(self, part: str | int | None = None) -> ufl.Measure:
        """The same for a boundary part, or for the whole boundary."""
        return self.setting.ds(part)

    def _rows(self) -> list[tuple[str, str]]:
        bar = self.objective_error  # It is that of the terms too.
        terms = [(f"· {n}", digits(v, bar)) for n, v in self.terms.items() if v]
        inertia = [("Reynolds number", f"{self.reynolds:.3g}")] if self.reynolds else []
        readings = [(name, str(reading)) for name, reading in self.quantity.items()]
        return [("objective", with_bar(self.objective, bar)), *terms, *readings, *inertia]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution(Flow):
    """The optimal control on one mesh, with its flow and its adjoint.

    `uncontrolled` is the flow for y = 0, or None where the inflow then has no way out.
    `problem` is None in a solution that was loaded from a folder. `objective_error` estimates how
    far `objective` is from the true optimum, and `amplitude_error` does so for each `amplitude`.
    """

    rho: float | None
    problem: Problem | None
    domain: Domain
    element: str
    control: fem.Function
    adjoint_velocity: fem.Function
    adjoint_pressure: fem.Function
    control_nodes: ControlNodes
    uncontrolled: Flow | None
    amplitude: Mapping[str, float]
    amplitude_error: Mapping[str, float]
    flux_multiplier: Mapping[str, float]
    measurements: Fit | None
    dofs: int
    active_lower: int
    active_upper: int
    overshoot: float
    iterations: int
    linear_iterations: int
    optimality: float
    # Not public. `estimate` needs the first in a fresh solution, and the second in a loaded one.
    findings: Findings | None = None
    stored_estimator: Estimator | None = None

    def _rows(self) -> list[tuple[str, str]]:
        without = self.uncontrolled
        plain = with_bar(without.objective, without.objective_error) if without else "no such flow"
        return [
            ("mesh", f"{self.domain.cells:,} cells, {self.dofs:,} dofs, {self.element} elements"),
            *super()._rows(),
            *([("rho", f"{self.rho:.4g}")] if self.rho else []),
            ("without control", plain),
            *((f"amplitude {name}", str(own)) for name, own in pump_readings(self).items()),
            *(self.measurements._rows() if self.measurements else []),
            ("active bounds", f"{self.active_lower} lower, {self.active_upper} upper"),
            ("optimality", f"{self.optimality:.1e} after {self.iterations} steps"),
        ]


def pump_readings(solution: Solution) -> dict[str, Reading]:
    """Each amplitude with its bar, and with its noise if it was fitted to measurements."""
    nodes, readings = solution.control_nodes, {}
    for name, value in solution.amplitude.items():
        noise = float(nodes.noise[nodes.boundary == name, -1].max(initial=0))
        error = solution.amplitude_error.get(name)
        readings[name] = Reading(value, error, noise=noise if noise > 0 else None)
    return readings


def precedent_of(solution: Solution | None) -> Precedent | None:
    """What another search can start from."""
    if solution is None:
        return None
    return Precedent(
        solution.domain,
        solution.element,
        solution.control,
        solution.velocity,
        solution.uncontrolled.velocity if solution.uncontrolled else None,
        {name: reading.multiplier or 0.0 for name, reading in solution.quantity.items()},
    )


def relative_bar(solution: Solution) -> float:
    """The objective's bar over the size of its terms. Multipliers are about as sure."""
    size = sum(map(abs, solution.terms.values()))
    return min(solution.objective_error / size, 1.0) if solution.objective_error and size else 1e-3
