"""The growth rate of a flow's disturbances."""

from dataclasses import replace
from functools import partial

import numpy as np

from ...fem.compiler import Parameter
from ...fem.rightmost import Wanted, slepc
from ...forms import stability
from ...forms.adjoint import Fields
from ...support import parallel
from ...support.arrays import Floats
from ..discretization.discrete_flow import DiscreteFlow
from ..discretization.spaces import from_nodes, owned
from ..discretization.state import State
from ..reynolds import natural_rate
from ..solvers.modes import ROUGH, SHARP, Disturbances, ModeFields
from .functional import Functional, Terms
from .integrals import Integral
from .loads import InnerFlow, Load

# In natural rates: a mode so near the first may take the lead in a step, or is level with it.
_WINDOW, _TIE = 0.05, 1e-7
_KEPT = 3  # The flows whose modes are kept: that of a search, its trial, and one to spare.


class Growth(Functional):
    """The growth rate max Re λ. It has a kink where one mode overtakes another, and so `branches`.

    Its owner says how to solve: `is_iterative`, and whether it `drives` the control.
    """

    def __init__(self) -> None:
        slepc()
        self.is_iterative = self.drives = False
        self._recent: list[_Modes] = []

    def value(self, state: State) -> float:
        return float(self.modes(state).found.eigenvalues[0].real)

    def frequency(self, state: State) -> float:
        """The leading mode's frequency Im λ/2π, in cycles per unit of time."""
        modes = self.modes(state)
        return float(modes.found.eigenvalues[modes.lead].imag / (2 * np.pi))

    def linearised(self, state: State) -> Terms:
        modes = self.modes(state)
        return [(1.0, modes.change(modes.lead))]

    def branches(self, state: State) -> list["Branch"]:
        """A smooth branch for each mode near the lead. The first gives the growth's derivative."""
        modes = self.modes(state)
        order = sorted(range(len(modes.found.modes)), key=lambda index: index != modes.lead)
        return [Branch(self, modes.found.modes[index]) for index in order]

    def modes(self, state: State) -> "_Modes":
        """The modes of a flow, which are kept for the last few flows."""
        known = next((modes for modes in self._recent if modes.are_of(state)), None)
        if known is None:
            rate = natural_rate(state)
            wanted = Wanted(1, _WINDOW * rate, SHARP) if self.drives else Wanted(1, 0.0, ROUGH)
            known = _Modes(state, Disturbances(state, self.is_iterative, wanted))
            if self._recent:
                known.keep_lead(self._recent[0], _TIE * rate)
        self._recent = [known, *(modes for modes in self._recent if modes is not known)][:_KEPT]
        return known


class Branch(Functional):
    """The growth rate of whichever mode is most like a given one. It is smooth near that."""

    def __init__(self, growth: Growth, like: ModeFields) -> None:
        self._growth, self._like, self.spread = growth, like, Spread(growth, like)

    def value(self, state: State) -> float:
        modes = self._growth.modes(state)
        return float(modes.found.eigenvalues[modes.most_like(self._like)].real)

    def linearised(self, state: State) -> Terms:
        modes = self._growth.modes(state)
        return [(1.0, modes.change(modes.most_like(self._like)))]


class Spread(Functional):
    """((λ − λ′)/2)², for the mode most like a given one and its conjugate or its real neighbour.

    It passes smoothly through zero where two real modes merge into one that oscillates.
    """

    def __init__(self, growth: Growth, like: ModeFields) -> None:
        self._growth, self._like = growth, like

    def value(self, state: State) -> float:
        modes = self._growth.modes(state)
        own, other = modes.found.eigenvalues[modes.pair(self._like)]
        return float(-(own.imag**2) if own.imag else ((own - other).real / 2) ** 2)

    def linearised(self, state: State) -> Terms:
        modes = self._growth.modes(state)
        own, other = modes.found.eigenvalues[pair := modes.pair(self._like)]
        if own.imag:
            return [(-2 * own.imag, modes.change(pair[0], 1j))]
        half = (own - other).real / 2
        return [(half, modes.change(pair[0])), (-half, modes.change(pair[1]))]


class _Modes:
    """The modes of one flow, and the index of the one in the `lead`."""

    def __init__(self, state: State, found: Disturbances) -> None:
        self._state, self._comm, self.found, self.lead = state, state.discrete.comm, found, 0
        self._changes: dict[tuple[int, complex], Functional] = {}

    def are_of(self, state: State) -> bool:
        """Whether these are the modes of this flow, whose last digits change with each solve."""
        own, other = owned(self._state.velocity), owned(state.velocity)
        return parallel.norm(self._comm, other - own) <= SHARP * parallel.norm(self._comm, own)

    def keep_lead(self, before: "_Modes", tie: float) -> None:
        """Keep the last flow's leading mode in a tie, so that rounding does not choose."""
        index = self.most_like(before.found.modes[before.lead])
        growths = self.found.eigenvalues.real
        self.lead = index if growths[index] >= growths[0] - tie else 0

    def most_like(self, like: ModeFields) -> int:
        """The index of the mode that is at the least angle to this one."""
        velocities = [mode.velocity for mode in self.found.modes]
        products = np.array([[np.vdot(u, like.velocity), np.vdot(u, u)] for u in velocities])
        overlaps, squares = np.abs(self._comm.allreduce(products)).T
        return int(np.argmax(overlaps**2 / squares))

    def pair(self, like: ModeFields) -> list[int]:
        """The index of the mode most like this one, and that of the nearest other, if any."""
        values, index = self.found.eigenvalues, self.most_like(like)
        distances = np.abs(values - values[index])
        distances[index] = np.inf
        return [index, int(distances.argmin())]

    def change(self, index: int, part: complex = 1) -> Functional:
        """The first-order change of an eigenvalue: its real `part` for 1, its imaginary for i."""
        if (index, part) not in self._changes:
            self._changes[index, part] = _Change(self._state, self.found, index, part)
        return self._changes[index, part]


class _Change(Integral):
    """An eigenvalue's first-order change. Only its derivative has the sides, as bars need none."""

    def __init__(self, state: State, found: Disturbances, index: int, part: complex) -> None:
        discrete, spaces, value = state.discrete, state.discrete.spaces, found.eigenvalues[index]
        flow = from_nodes(spaces.velocity, owned(state.velocity))  # No derivative is by this.
        mode, adjoint = found.modes[index], found.adjoints[index]
        adjoint = ModeFields(adjoint.velocity / part, adjoint.pressure / part)
        self._pair = first, second = [_fields(discrete, mode, adjoint, k) for k in (1, 1j)]
        integrand = stability.growth_change(discrete.physics.unloaded(), flow, self._pair)
        growth = Parameter(discrete.mesh, value.real)
        super().__init__(discrete, "growth", spaces.cells, integrand, 1 - spaces.pair.degree)
        self._inner_flows = []
        for sign, own, other in (1, first, second), (-1, second, first):
            omega = Parameter(discrete.mesh, sign * value.imag)
            equations = stability.mode_equations(discrete.physics, flow, growth, omega, own, other)
            self._inner_flows.append(InnerFlow(1.0, *equations, own))

    def derivative(self, state: State) -> Floats:
        physics, dx = state.discrete.physics, state.discrete.dx
        form = partial(stability.damping, physics, state.velocity, self._pair, dx)
        return -state.differentiator(form, by_pressure=False)()

    def loads(self, state: State, factor: float) -> list[Load]:
        inner_flows = [replace(flow, factor=factor) for flow in self._inner_flows]
        return [*super().loads(state, factor), *inner_flows]


def _fields(discrete: DiscreteFlow, mode: ModeFields, adjoint: ModeFields, part: complex) -> Fields:
    """The real part of the pair for 1, and the imaginary part for i."""
    velocities, pressures = discrete.spaces.velocity, discrete.spaces.pressure
    return Fields(
        from_nodes(velocities, (mode.velocity / part).real),
        from_nodes(pressures, (mode.pressure / part).real),
        from_nodes(velocities, (adjoint.velocity * part).real),
        from_nodes(pressures, (adjoint.pressure * part).real),
        velocities.function(),
    )
