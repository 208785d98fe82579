"""The flow and the solution that a solve returns.

An attribute is stored with a run, and restored by `load`, if its metadata is `_figure()` or
`_FUNCTION`. A new one needs a default, which it has in the results of earlier releases.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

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
from .reading import Reading, from_json
from .setting import Setting, values_at
from .wall_shear import WallShear

_ByPart = Mapping[str, float]

# A vector in the velocity's space or a scalar in the pressure's, for the checkpoint and ParaView.
_FUNCTION = {"stored_as": "function"}


def _figure(
    key: str | None = None, *, optional: bool = False, entry: Callable[[Any], Any] | None = None
) -> dict[str, Any]:
    """The metadata of a number, or of a dict by name, that goes into the summary.

    Args:
        key: Its key there, if that is not the attribute's name.
        optional: Whether it is left out when it is zero or empty.
        entry: What restores each entry of the dict from JSON, unless these are numbers.
    """
    return {"stored_as": "figure", "key": key, "optional": optional, "entry": entry}


class Frame(NamedTuple):
    """An instant that is kept for ParaView and the film."""

    time: float
    velocity: fem.Function
    pressure: fem.Function


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Flow(Tabular):
    """A flow and its figures.

    `terms` add up to `objective`, whose bar is `objective_error`, or None in a flow that was stored
    without one. `flux` is ∫u·n out of the fluid, and `force` is what the fluid exerts, for each
    boundary part by name, as is `mean_pressure`. `quantity` has a reading for each of the problem's
    quantities. `reynolds` is zero for Stokes flow. `mode` is the leading one, if a run has checked
    the flow's stability.

    In time, the fields are those of the last instant, and the parts' figures are means. `series`
    has `t` and the history of each quantity and pump, through so many `steps`. A flow with a
    `period` was stepped through so many `periods`. `windkessel` has the last pressure Pc of each
    outlet that is one.
    """

    velocity: fem.Function = field(metadata=_FUNCTION)
    pressure: fem.Function = field(metadata=_FUNCTION)
    objective: float = field(metadata=_figure())
    objective_error: float | None = field(default=None, metadata=_figure())
    terms: Mapping[str, float] = field(metadata=_figure())
    flux: Mapping[str, float] = field(metadata=_figure())
    force: Mapping[str, tuple[float, ...]] = field(metadata=_figure(entry=tuple))
    mean_pressure: Mapping[str, float] = field(default_factory=dict, metadata=_figure("pressure"))
    quantity: Mapping[str, Reading] = field(default_factory=dict, metadata=_figure(entry=from_json))
    reynolds: float = field(default=0.0, metadata=_figure(optional=True))
    mode: Mode | None = None
    series: Mapping[str, Floats] = field(default_factory=dict)
    steps: int = field(default=0, metadata=_figure(optional=True))
    periods: int = field(default=0, metadata=_figure(optional=True))
    period: float | None = field(default=None, metadata=_figure(optional=True))
    windkessel: _ByPart = field(default_factory=dict, metadata=_figure(optional=True))
    # Not public.
    setting: Setting
    state: State | None  # A loaded flow has none.
    shear: WallShear | None

    @property
    def wall_shear(self) -> fem.Function | None:
        """What the fluid exerts along its walls. It is zero inside, and on inlets and openings.

        All ranks must ask for it. It is None in a loaded flow that was stored without it.
        """
        return self.shear.field if self.shear else None

    @property
    def tawss(self) -> fem.Function | None:
        """In time, the mean size of the `wall_shear`."""
        return self.shear.means.get("tawss") if self.shear else None

    @property
    def osi(self) -> fem.Function | None:
        """In time, the oscillatory shear index: 0 where the `wall_shear` keeps its way, up to ½."""
        return self.shear.means.get("osi") if self.shear else None

    def at(self, points: ArrayLike, field: str = "velocity") -> Floats:
        """The values of a field at points. They are NaN outside the mesh.

        Args:
            points: One point, or a row for each. Each rank may give its own.
            field: The name of a field, such as "pressure".
        """
        names = [name for name, value in vars(self).items() if isinstance(value, fem.Function)]
        names += ["wall_shear", *self.shear.means] if self.shear else []
        return values_at(getattr(self, validation.keyword("field", field, names)), points)

    def dx(self, region: str | int | None = None) -> ufl.Measure:
        """The measure of a region or of the domain, with a rule that suits this flow's element."""
        return self.setting.dx(region)

    def ds(self, part: str | int | None = None) -> ufl.Measure:
        """The measure of a boundary part or of the boundary, with a rule that suits the element."""
        return self.setting.ds(part)

    def _rows(self) -> list[tuple[str, str]]:
        bar = self.objective_error  # It is that of the terms too.
        terms = [(f"· {n}", digits(v, bar)) for n, v in self.terms.items() if v]
        inertia = [("Reynolds number", f"{self.reynolds:.3g}")] if self.reynolds else []
        readings = [(name, str(reading)) for name, reading in self.quantity.items()]
        objective = [("objective", with_bar(self.objective, bar)), *terms]
        if self.steps:
            objective = [("steps", f"{self.steps:,}"), *(objective if terms else [])]
        return [*objective, *readings, *inertia]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution(Flow):
    """The optimal control on one mesh, with its flow and its adjoint.

    `uncontrolled` is the flow for y = 0, or None where the inflow then has no way out.
    `problem` is None in a solution that was loaded from a folder. `objective_error` estimates how
    far `objective` is from the true optimum, and `amplitude_error` does so for each `amplitude`.
    """

    rho: float | None = field(metadata=_figure())
    problem: Problem | None
    domain: Domain
    element: str
    control: fem.Function = field(metadata=_FUNCTION)
    adjoint_velocity: fem.Function = field(metadata=_FUNCTION)
    adjoint_pressure: fem.Function = field(metadata=_FUNCTION)
    control_nodes: ControlNodes
    uncontrolled: Flow | None
    amplitude: _ByPart = field(default_factory=dict, metadata=_figure(optional=True))
    amplitude_error: _ByPart = field(default_factory=dict, metadata=_figure(optional=True))
    flux_multiplier: _ByPart = field(default_factory=dict, metadata=_figure(optional=True))
    measurements: Fit | None
    dofs: int = field(metadata=_figure())
    active_lower: int = field(metadata=_figure())
    active_upper: int = field(metadata=_figure())
    overshoot: float = field(metadata=_figure())
    iterations: int = field(metadata=_figure())
    linear_iterations: int = field(metadata=_figure())
    optimality: float = field(metadata=_figure())
    # Not public. How many times as fine its steps are as those of a first level, and its frames.
    fineness: float = field(default=0.0, metadata=_figure(optional=True))
    frames: Sequence[Frame] = ()
    # `estimate` needs the first in a fresh solution, and the second in a loaded one.
    findings: Findings | None = None
    stored_estimator: Estimator | None = None

    def _rows(self) -> list[tuple[str, str]]:
        without = self.uncontrolled
        plain = with_bar(without.objective, without.objective_error) if without else "no such flow"
        mesh = "mesh", f"{self.domain.cells:,} cells, {self.dofs:,} dofs, {self.element} elements"
        if self.steps and not len(self.control_nodes.points):
            return [mesh, *super()._rows()]
        return [
            mesh,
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
    """The parts of a solution that another search can start from."""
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
    """The objective's bar over the size of its terms. Multipliers are about as accurate."""
    size = sum(map(abs, solution.terms.values()))
    return min(solution.objective_error / size, 1.0) if solution.objective_error and size else 1e-3
