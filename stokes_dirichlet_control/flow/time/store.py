"""The states that an adjoint needs again, within a budget of memory."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from ...support import parallel
from ...support.arrays import Floats
from .journal import STATES
from .scheme import DEPTH
from .stepper import Stepper

_LEAST_ROOM = 4 * DEPTH
_SAVED_BYTES = 2e8  # On each rank, of the states that are saved for a killed run.


def _thinned(kept: Mapping[int, Floats], room: int) -> dict[int, Floats]:
    """No more states than there is room for, in runs from which the steps can go on."""
    first, stride, indices = min(kept, default=0), DEPTH, list(kept)
    while len(indices) > room:
        stride *= 2
        indices = [index for index in indices if (index - first) % stride < DEPTH]
    return {index: kept[index] for index in indices}


@dataclass
class Store:
    """States by their index. Half its `room` holds them, and the rest those that it recomputes."""

    room: int = 0
    saved: int = 0  # How many of them are worth saving.
    stride: int = DEPTH
    first: int = 0
    kept: dict[int, Floats] = field(
        default_factory=dict, metadata=STATES | {"saved": lambda own: _thinned(own.kept, own.saved)}
    )

    @staticmethod
    def within(stepper: Stepper, share: float = 1.0) -> "Store":
        """An empty store that keeps to this share of the problem's memory on each rank."""
        assert stepper.discrete.statement.span is not None
        megabytes = share * stepper.discrete.statement.span.memory
        size = 8 * parallel.maximum(stepper.comm, stepper.size)
        room, saved = (max(int(own / size), _LEAST_ROOM) for own in (1e6 * megabytes, _SAVED_BYTES))
        return Store(room, saved)

    def add(self, index: int, flow: Floats) -> None:
        """Offer the next state. With no room at all, none is kept."""
        if self.room and (index - self.first) % self.stride < DEPTH:
            self.kept[index] = flow
        while len(self.kept) > self.room // 2:
            self.stride *= 2
            self.kept = {
                k: x for k, x in self.kept.items() if (k - self.first) % self.stride < DEPTH
            }

    def clear(self) -> None:
        """Forget all states."""
        self.kept, self.stride = {}, DEPTH

    def backwards(
        self, last: int, step: Callable[[int, Sequence[Floats]], Floats]
    ) -> Iterator[tuple[int, Floats]]:
        """Each index from `last` down, with its state. `step` gives one from those before it."""
        index = last
        while index >= self.first:
            if index in self.kept:
                yield index, self.kept[index]
                index -= 1
                continue
            runs = (k for k in self.kept if all(k + j in self.kept for j in range(DEPTH)))
            start = max(k for k in runs if k < index)
            inner = Store(max(self.room // 2, _LEAST_ROOM), first=start + DEPTH)
            past = [self.kept[start + j] for j in range(DEPTH)]
            for between in range(start + DEPTH, index + 1):
                past = [*past[1:], step(between, past)]
                inner.add(between, past[-1])
            yield from inner.backwards(index, step)
            index = start + DEPTH - 1
