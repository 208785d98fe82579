"""What a run says of the stability of its flows."""

from ...support import parallel
from ...support.display import with_bar
from ..mode import Mode
from ..reading import Reading
from ..solution import Flow, Solution

_LEFT_OUT = {
    "axisymmetric": "Disturbances that vary around the axis were not examined, and in a wake or a "
    "jet they are often the first to grow.",
    "depth-averaged": "Disturbances that change the profile across the depth were not examined.",
}
_TO_DECIDE = 'To decide it, add a quantity with type = "growth" and a tolerance.'


def growth_reading(flow: Flow) -> Reading | None:
    """The reading of a growth rate among the flow's quantities, if there is one."""
    return next((own for own in flow.quantity.values() if own.frequency is not None), None)


def verdicts(solution: Solution) -> list[str]:
    """A sentence for each flow that has been checked, and one for each thing that it left open."""
    if not (mode := solution.mode):
        return []
    modes, lines = [mode], [_capitalised(_verdict(mode))]
    without = solution.uncontrolled
    if len(solution.control_nodes.points) and without and without.mode:
        modes.append(without.mode)
        lines.append(f"Without control, {_verdict(without.mode)}")
    if mode.verdict == "undecided" and not growth_reading(solution):
        lines.append(_TO_DECIDE)
    if all(own.verdict == "unstable" for own in modes):
        return lines
    if mode.examined in _LEFT_OUT:
        lines.append(_LEFT_OUT[mode.examined])
    if mode.mirrors:
        keys = " or ".join(f"boundary.{name}" for name in mode.mirrors)
        lines.append(
            f"Disturbances that cross {keys} were not examined. If that is a plane of symmetry, "
            "they are often the first to grow: mesh both sides of it."
        )
    return lines


def warn_if_unstable(solution: Solution) -> None:
    """Warn of an unstable flow, as its figures describe a state that nobody would see."""
    if solution.mode and solution.mode.verdict == "unstable":
        how = 'For the cycle that it takes instead, set time.period = "auto".'
        if not solution.mode.frequency:
            how = 'Follow it with time.end, or with time.period = "auto" if it comes to oscillate.'
        parallel.log(solution.domain.comm).warning(
            f"{_capitalised(_verdict(solution.mode))} A real flow would not stay in this steady "
            "state, so its forces and rates, even their means, may differ from those given here. "
            + how
        )


def _verdict(mode: Mode) -> str:
    motion = "does not oscillate"
    if mode.frequency:
        motion = f"oscillates with the frequency {mode.frequency:.3g} cycles per unit of time"
    rate = with_bar(abs(mode.growth), mode.error)
    kind = "" if mode.examined in (None, "all") else f"{mode.examined} "
    match mode.verdict:
        case "unstable":
            return f"the flow is unstable: a disturbance {motion} and grows at the rate {rate}."
        case "stable":
            claim = f"the flow is stable to {kind or 'small '}disturbances"
        case "no growth":
            claim = f"no {kind}disturbance grows"
            if mode.mirrors:
                claim += " that keeps within the slip walls"
        case _:
            bar = "" if mode.error else ", with no error bar"
            return (
                f"it is undecided whether any {kind}disturbance grows: the leading one {motion} "
                f"and has the growth rate {with_bar(mode.growth, mode.error)}{bar}."
            )
    return f"{claim}: the slowest {motion} and decays at the rate {rate}."


def _capitalised(sentence: str) -> str:
    return sentence[0].upper() + sentence[1:]
