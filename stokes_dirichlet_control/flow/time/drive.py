"""The velocity that the data and the control prescribe in a step, and its adjoint."""

from collections.abc import Callable, Sequence

import numpy as np

from ...support.arrays import Floats, largest
from ...support.errors import InputError
from ..discretization.balance import net_outflows
from ..discretization.discrete_flow import DiscreteFlow
from ..discretization.given import GivenVelocity

type ControlHistory = Callable[[float], Floats]  # The control's unknowns at each time.

_BALANCED = 1e-6  # Of the greatest flow through a closed piece, as for the digits of a mesh file.


def uneven_times(length: float) -> Floats:
    """Some times of a span, with which no rhythm is in step."""
    return length * np.linspace(0, 1, 64) ** 1.1


class Drive:
    """The boundary values in time. With a density, each developed flow remembers its past.

    Those flows are the `inlets`, by the index of their part. Lists have an entry for each.
    """

    def __init__(self, discrete: DiscreteFlow) -> None:
        self._discrete, self._constraints = discrete, discrete.constraints
        developed, unknowns = self._constraints.developed, discrete.unknowns
        self._given = GivenVelocity(discrete.boundary, unknowns.sealing, developed)
        self.inlets = dict(developed) if discrete.statement.density else {}
        self._pumps = {k: entry for k, entry in unknowns.pumps.items() if k in self.inlets}

    def settled(self, t: float) -> Floats:
        """The given velocity at a time, with the inflows' shapes of a slow and steady flow."""
        assert self._discrete.spaces.clock is not None
        self._discrete.spaces.clock.set(t)
        return self._given.now(lambda k, rate: rate * self._constraints.developed[k].shape(0.0))

    def now(
        self, x: Floats, rate: float, momenta: Sequence[Floats], guesses: Sequence[Floats]
    ) -> tuple[Floats, list[Floats]]:
        """The velocity at the clock's time for these unknowns, and the speeds of the inlets."""
        statement, unknowns = self._discrete.statement, self._discrete.unknowns
        pasts = dict(zip(self.inlets, zip(momenta, guesses)))
        speeds = dict[int, Floats]()

        def developed(index: int, flux: float) -> Floats:
            inlet = self._constraints.developed[index]
            if not self.inlets:
                return flux * inlet.shape(flux)
            (momentum, guess), inertia = pasts[index], statement.density * rate
            speeds[index] = inlet.section.flow(statement.law, flux, -momentum, inertia, guess)[0]
            return inlet.at_nodes(speeds[index])

        values, others = self._given.now(developed), x.copy()
        for index, entry in self._pumps.items():
            pumped = developed(index, x[entry] / unknowns.speeds[index])
            values, others[entry] = values + self._constraints.sealed(pumped), 0
        if others.any():
            values = values + self._constraints.control(others)
        return values, [speeds[index] for index in self.inlets]

    def adjoints(
        self,
        by_values: Floats,
        x: Floats,
        rate: float,
        speeds: Sequence[Floats],
        momenta: Sequence[Floats],
    ) -> tuple[list[Floats], Floats]:
        """The inlets' adjoints and the derivative by the unknowns, from that by the velocity."""
        statement, unknowns = self._discrete.statement, self._discrete.unknowns
        if not self.inlets:
            return [], self._constraints.gradient(by_values, self._constraints.control(x))
        adjoints, gradient = [], unknowns.restrict(by_values)
        unsealed = by_values.ravel() @ unknowns.sealing
        for (index, inlet), own, momentum in zip(self.inlets.items(), speeds, momenta):
            response = inlet.section.response(statement.law, own, statement.density * rate)
            adjoints.append(response.adjoint(by_speeds := inlet.load_of(unsealed) + momentum))
            if index in self._pumps:
                gradient[self._pumps[index]] = (
                    response.per_rate @ by_speeds / unknowns.speeds[index]
                )
        return adjoints, gradient

    def check_balance(
        self, times: Floats, control: ControlHistory, pieces: Sequence[int] | None = None
    ) -> float:
        """`require_balance` at these times. Returns the greatest flow through the boundary."""
        if not self._discrete.boundary.closed.any():
            return 0.0
        velocities = [self.settled(t) + self._discrete.unknowns.expand(control(t)) for t in times]
        greatest = max(np.abs(self._discrete.boundary.fluxes(own)).sum() for own in velocities)
        for t, values in zip(times, velocities):
            self.require_balance(values, t, greatest, pieces)
        return float(greatest)

    def require_balance(
        self, values: Floats, t: float, throughput: float, pieces: Sequence[int] | None = None
    ) -> None:
        """Refuse a velocity whose fluxes fail to balance in these pieces, or in any closed one."""
        boundary = self._discrete.boundary
        net = boundary.closed * net_outflows(boundary, values)
        if pieces is not None:
            net *= np.isin(np.arange(len(net)), pieces)
        if largest(net) > _BALANCED * throughput:
            piece = np.abs(net).argmax()
            driven = (boundary.is_given | boundary.is_control) & (boundary.facets.piece == piece)
            raise InputError(
                f"{boundary.keys(driven)}: at t = {t:.6g} the given fluxes do not balance, as "
                f"{abs(net[piece]):.6g} more flows {'out' if net[piece] > 0 else 'in'}, and "
                f"{boundary.describe_piece(piece)} has no outflow. Make them equal, or give a part "
                'type = "outflow".'
            )
