"""What a run says of the stability of its flows."""

from ..results.reading import Reading
from ..results.solution import Flow, Solution
from ..support import parallel
from ..support.display import with_bar

_ONLY_ROUND = (
    "The check sees only round modes, which are the same all around the axis. Wakes and jets often "
    "lose their stability first to one that is not."
)


def growth_reading(flow: Flow) -> Reading | None:
    """That of a growth rate among the flow's quantities."""
    return next((own for own in flow.quantity.values() if own.frequency is not None), None)


def verdicts(solution: Solution) -> list[str]:
    """A sentence for each flow that has been checked."""
    flows: dict[str, Flow | None] = {"The flow": solution}
    if len(solution.control_nodes.points):
        flows["Without control, it"] = solution.uncontrolled
    found = [f"{name} {_verdict(flow)}." for name, flow in flows.items() if flow and flow.mode]
    return found + [_ONLY_ROUND] * bool(found and solution.domain.body.outwards)


def warn_if_unstable(solution: Solution) -> None:
    """Its figures then describe a flow that nobody would see."""
    if solution.mode and solution.mode.growth > (_bar(solution) or 0):
        parallel.log(solution.domain.comm).warning(
            f"The flow {_verdict(solution)}. A real flow would not stay in this steady state, so "
            "its forces and rates, even their means, may differ from those given here."
        )


def _bar(flow: Flow) -> float | None:
    reading = growth_reading(flow)
    return reading.error if reading else None


def _verdict(flow: Flow) -> str:
    assert flow.mode is not None
    growth, frequency, bar = flow.mode.growth, flow.mode.frequency, _bar(flow)
    swings = f"oscillates with the frequency {frequency:.3g}" if frequency else "does not oscillate"
    if bar is not None and abs(growth) <= bar:
        return f"is on the edge of stability, within the bar: its leading disturbance {swings}"
    rate, where = with_bar(abs(growth), bar), " on this mesh" * (bar is None)
    if growth > 0:
        return f"is unstable{where}: a disturbance {swings} and grows at the rate {rate}"
    return f"is stable{where}: its slowest disturbance {swings} and decays at the rate {rate}"
