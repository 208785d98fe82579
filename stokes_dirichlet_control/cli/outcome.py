"""The last lines of a run."""

import numpy as np

from ..drivers.adaptivity.loop import Plan
from ..results.control_nodes import ControlNodes
from ..results.level import Level
from ..results.reporting.stability import verdicts
from ..results.solution import Solution, pump_readings, relative_bar
from ..support.display import about, significant, with_bar

_UNDETERMINED = 1 / 3  # With this much noise, the band is wider than the control is large.
_TINY = 1e-300


def outcome(level: Level, plan: Plan, chose_rho: bool) -> str:
    """The ρ that was found, multipliers, amplitudes, quantities, the stop and the objective."""
    solution, bar = level.solution, relative_bar(level.solution)
    lines = []
    if chose_rho and solution.rho:
        lines.append(f"The penalty has rho = {significant(solution.rho, 4)}.")
    lines += [
        f"The flux limit of {name} has the multiplier {about(value, bar)}."
        for name, value in solution.flux_multiplier.items()
    ]
    if fit := solution.measurements:
        lines.append(
            f"The flow leaves an rms of {significant(fit.rms, 3)} unexplained in each component, "
            f"which is {fit.unexplained:.1%} of the measurements."
        )
        lines += _control_noise(solution.control_nodes)
    lines += [f"The amplitude of {name} is {own}." for name, own in pump_readings(solution).items()]
    lines += [_quantity(solution, name) for name in solution.quantity]
    lines += verdicts(solution)
    unmet = " and of ".join(_unmet_goals(solution, plan))
    stop = f"Stopped by {level.stopped} at {level.dofs:,} dofs" + f", short of {unmet}" * bool(
        unmet
    )
    return "\n".join([*lines, f"{stop}.{_objective(solution)}"])


def _control_noise(nodes: ControlNodes) -> list[str]:
    if np.isnan(nodes.noise).all():  # There is no control, or its checkpoint has no noise.
        return []
    share = np.linalg.norm(nodes.noise[:, :-1]) / (np.linalg.norm(nodes.control) or _TINY)
    size = f"its noise is {share:.0%} of its size" if share < 1 else "its noise is beyond its size"
    if share < _UNDETERMINED:
        return [f"The control's noise is {share:.1%} of its size."]
    return [f"The data hardly determine the control: {size}. Vectors nearer to it would help."]


def _quantity(solution: Solution, name: str) -> str:
    reading, without = solution.quantity[name], solution.uncontrolled
    line = f"{name} = {reading}"
    if len(solution.control_nodes.points) and without and name in without.quantity:
        line += f", and {without.quantity[name]} without control"
    if reading.multiplier is None:
        return f"{line}."
    return (
        f"{line}. Its limit has the multiplier {about(reading.multiplier, relative_bar(solution))}."
    )


def _unmet_goals(solution: Solution, plan: Plan) -> list[str]:
    return [
        f"the accuracy {plan.accuracy:g}" if name is None else f"± {goal:.1e} for {name}"
        for name, goal in plan.unmet_goals(solution).items()
    ]


def _objective(solution: Solution) -> str:
    value, bar, without = solution.objective, solution.objective_error, solution.uncontrolled
    if len(solution.control_nodes.points) == 0:
        return f" The objective is {with_bar(value, bar)}." * (value != 0)
    line = f" The objective is {with_bar(value, bar)}"
    if without:
        line += f", and {with_bar(without.objective, without.objective_error)} without control"
    return f"{line}."
