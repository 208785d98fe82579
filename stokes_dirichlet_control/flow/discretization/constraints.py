"""The essential boundary conditions and the control unknowns at each boundary node."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...problem.conditions import TIMED_ENDS, Kind
from ...problem.fields import Range
from ...problem.viscosity import ViscosityLaw
from ...support.arrays import Floats, Indices
from ...support.constants import SMOOTH_DEGREES
from ...support.errors import InputError, place
from .boundary import Boundary
from .given import GivenVelocity
from .normals import Frames, node_frames, true_normals
from .profiles import DevelopedFlow, amplitude_profile, developed_flows
from .sealing import sealing
from .unknowns import Unknowns, block_diagonal

_DIRECTED = (Kind.SLIP, Kind.NORMAL, Kind.TANGENTIAL)


@dataclass(frozen=True)
class Constraints:
    """The velocity at boundary nodes, as u = given + y + flow·w for the flow's unknown w."""

    given: Floats  # In time, at t = 0.
    free: Floats  # For each node, the projection onto the directions in which w acts.
    flow: Any  # The same as one sparse matrix, and sealed.
    unknowns: Unknowns
    # Lower and upper as each control facet's own part gives them, as (facet, node, slot).
    facet_bounds: tuple[Floats, Floats]
    developed: Mapping[int, DevelopedFlow]  # By the index of their part.

    def control(self, x: Floats) -> Floats:
        """The control y at all boundary nodes. It is linear in x, unless a pump changes shape."""
        values = self.unknowns.expand(x)
        for entry, speed, pump in self._changing_pumps():
            rate = x[entry] / speed
            values += rate * self.sealed(pump.shape(rate) - pump.shape(0.0))
        return values

    def gradient(self, loads: Floats, control: Floats) -> Floats:
        """The derivative of loads·y by each unknown, at this y."""
        gradient = self.unknowns.restrict(loads)
        for entry, speed, pump in self._changing_pumps():
            derivative = self.sealed(pump.derivative(pump.rate_of(control)))
            gradient[entry] = np.vdot(loads, derivative) / speed
        return gradient

    def _changing_pumps(self) -> Iterator[tuple[int, float, DevelopedFlow]]:
        """The pumps whose shape varies, each with its unknown's index and that unknown per rate."""
        for index, entry in self.unknowns.pumps.items():
            if (pump := self.developed.get(index)) and pump.changes_shape:
                yield entry, self.unknowns.speeds[index], pump

    def sealed(self, values: Floats) -> Floats:
        """Boundary values, corrected so that no curved part leaks."""
        return (self.unknowns.sealing @ values.ravel()).reshape(values.shape)


def constrain(boundary: Boundary, law: ViscosityLaw) -> Constraints:
    """The constraints of a boundary, by the rules for nodes where parts meet."""
    on = {kind: boundary.touching(boundary.kind == kind) for kind in Kind}
    on_axis = on.pop(Kind.AXIS)  # It is no part, and meets none.
    only = {kind: on[kind] & (sum(on.values()) == 1) for kind in on}
    held = on[Kind.WALL] | on[Kind.VELOCITY] | boundary.touching(boundary.is_control)
    normals = true_normals(boundary, np.isin(boundary.kind, _DIRECTED))
    frames = {kind: node_frames(boundary, normals, boundary.kind == kind) for kind in _DIRECTED}
    tight = (Kind.SLIP, Kind.TANGENTIAL)
    may_leak = np.sum([only[kind][:, None] * frames[kind].normal for kind in tight], axis=0)
    sealed = sealing(boundary, np.isin(boundary.kind, tight), may_leak)

    free = np.where(on[Kind.SLIP][:, None, None], frames[Kind.SLIP].along, np.eye(boundary.dim))
    free[held | (on[Kind.SLIP] & on_axis)] = 0
    free = _along_axis(boundary, free)
    directions = sum(
        only[kind][:, None, None] * slot_directions(kind, frames.get(kind, frames[Kind.SLIP]))
        for kind in (Kind.CONTROL, Kind.NORMAL, Kind.TANGENTIAL)
    )
    directions = _along_axis(boundary, directions)
    bounds = facet_bounds(boundary)
    developed = developed_flows(boundary, law)
    unknowns = _unknowns(boundary, directions, bounds, sealed)
    for index, part in enumerate(boundary.parts):
        if part.amplitude is not None:
            profile, nodes = amplitude_profile(boundary, index, developed.get(index))
            unknowns = unknowns.with_amplitude(
                index, profile, nodes, range_now(boundary, index, "amplitude")
            )
    velocity = GivenVelocity(boundary, sealed, developed)
    given = velocity.now(lambda index, rate: rate * developed[index].shape(rate))
    return Constraints(given, free, sealed @ block_diagonal(free), unknowns, bounds, developed)


def slot_directions(kind: Kind, frames: Frames) -> Floats:
    """The directions in which this kind of control acts, as (place, slot, component)."""
    if kind == Kind.TANGENTIAL:
        return frames.tangents()
    count, dim = frames.normal.shape
    directions = np.zeros((count, dim + 1, dim))
    if kind == Kind.NORMAL:
        directions[:, dim] = frames.normal
    elif kind == Kind.CONTROL:
        directions[:, :dim] = np.eye(dim)
    return directions


def _along_axis(boundary: Boundary, directions: Any) -> Floats:
    """Snap directions (node, any, component) on the axis to it, and drop those that are far off.

    So a normal is lost at a cone's tip, as at any other corner.
    """
    on_axis, kept = ~boundary.off_axis.all(axis=1), directions.copy()
    axial = boundary.off_axis[on_axis, None] * directions[on_axis]
    kept[on_axis] = np.sign(axial) * (np.abs(axial) > np.cos(np.radians(SMOOTH_DEGREES) / 2))
    return kept


def facet_bounds(boundary: Boundary) -> tuple[Floats, Floats]:
    """Lower and upper at the clock's time, as in `Constraints`."""
    lower, upper = (
        boundary.data(name, boundary.facets.shape.nodes, boundary.is_control, absent)
        for name, absent in (("lower", -np.inf), ("upper", np.inf))
    )
    slots = [*range(boundary.dim), 0]
    return lower[:, :, slots], upper[:, :, slots]


def range_now(boundary: Boundary, index: int, name: str) -> Range:
    """The range of a part's "amplitude" or "flux" at the clock's time."""
    part = boundary.parts[index]
    low, high = (
        boundary.number(part.data[key], boundary.part == index) if key in part.data else end
        for key, end in zip(TIMED_ENDS[name], getattr(part, name))
    )
    if low > high + 1e-14 * abs(high):
        raise InputError(
            f"boundary.{part.name}: the lowest {name} ({low:g}) is above the highest ({high:g})"
            f"{boundary.when}."
        )
    return low, max(low, high)


def bounds_now(boundary: Boundary, unknowns: Unknowns) -> tuple[Floats, Floats]:
    """The bounds of the unknowns at the clock's time."""
    nodal = ~unknowns.is_amplitude[unknowns.index]
    ends = _at_nodes(boundary, facet_bounds(boundary), unknowns.node[nodal], unknowns.slot[nodal])
    pumps = [k * np.array(range_now(boundary, p, "amplitude")) for p, k in unknowns.speeds.items()]
    lower, upper = np.vstack([np.transpose(ends), *pumps]).T
    return lower, upper


def _unknowns(
    boundary: Boundary, directions: Any, bounds: tuple[Floats, Floats], sealed: Any
) -> Unknowns:
    node, slot = np.nonzero(directions.any(axis=2))
    ends = _at_nodes(boundary, bounds, node, slot)
    return Unknowns(np.arange(len(node)), node, slot, directions[node, slot], *ends, sealed, {})


def _at_nodes(
    boundary: Boundary, bounds: tuple[Floats, Floats], node: Indices, slot: Indices
) -> tuple[Floats, Floats]:
    """The tightest of the facets' bounds, at these slots of these nodes."""
    lower, upper = (np.full((boundary.size, boundary.dim + 1), end) for end in (-np.inf, np.inf))
    np.maximum.at(lower, boundary.nodes[boundary.is_control], bounds[0])
    np.minimum.at(upper, boundary.nodes[boundary.is_control], bounds[1])
    return lower[node, slot], _ordered(boundary, node, lower[node, slot], upper[node, slot])


def _ordered(boundary: Boundary, node: Indices, lower: Floats, upper: Floats) -> Floats:
    """The upper bound, once it is known to be below the lower by no more than rounding."""
    size = max(np.abs(bound[np.isfinite(bound)]).max(initial=0) for bound in (lower, upper))
    if (is_crossed := lower > upper + 1e-14 * size).any():
        index = is_crossed.argmax()
        raise InputError(
            f"{boundary.keys((boundary.nodes == node[index]).any(axis=1))}: lower "
            f"({lower[index]:g}) is above upper ({upper[index]:g}) "
            f"at {place(boundary.points[node[index]])}{boundary.when}."
        )
    return np.maximum(lower, upper)
