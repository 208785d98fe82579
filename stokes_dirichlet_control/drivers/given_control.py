"""A control as a user gives it, turned into the unknowns of a mesh."""

from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from ..control.discrete.problem import DiscreteProblem
from ..flow.time.drive import ControlHistory
from ..problem.conditions import Kind
from ..problem.fields import Data, Field, number, required_arguments, timed_number
from ..problem.waveform import Waveform
from ..support.arrays import Floats
from ..support.errors import InputError, suggest

type OwnControl = Data | Mapping[Any, Data]


def control_history(discrete: DiscreteProblem, control: OwnControl) -> ControlHistory:
    """The steady unknowns of a control at each time."""
    sampler = control_sampler(discrete, control)

    def history(t: float) -> Floats:
        assert discrete.spaces.clock is not None
        discrete.spaces.clock.set(t)
        return sampler()

    return history


def control_sampler(discrete: DiscreteProblem, control: OwnControl) -> Callable[[], Floats]:
    """What gives the unknowns of a control, in time at that of the clock."""
    boundary, unknowns = discrete.boundary, discrete.unknowns
    controls = {part.name: index for index, part in enumerate(boundary.parts) if part.is_control}
    by_part = control if isinstance(control, Mapping) else dict.fromkeys(controls, control)
    samplers = []
    for name, data in by_part.items():
        if str(name) not in controls:
            raise InputError(f"control: {name!r} is no control. {suggest(str(name), controls)}")
        index = controls[str(name)]
        members = unknowns.index[boundary.touching(boundary.part == index)[unknowns.node]]
        samplers.append((members, _part_sampler(discrete, index, f"control[{name!r}]", data)))

    def sample() -> Floats:
        x = np.zeros(len(unknowns))
        for members, sampler in samplers:
            x[members] = sampler()[members]
        return x

    return sample


def _part_sampler(
    discrete: DiscreteProblem, index: int, key: str, data: Data
) -> Callable[[], Floats]:
    """What gives unknowns of which those of one part are its data's."""
    boundary, unknowns = discrete.boundary, discrete.unknowns
    kind, facets, ones = boundary.parts[index].kind, boundary.part == index, np.ones(len(unknowns))
    if kind == Kind.AMPLITUDE and (amplitude := _amplitude(discrete, key, data)):
        return lambda: boundary.number(amplitude, facets) * unknowns.speeds[index] * ones
    has_scalar = kind == Kind.NORMAL or (kind == Kind.TANGENTIAL and boundary.dim == 2)
    field, along = (
        Field(key, data, boundary.dim, scalar=None if has_scalar else False),
        unknowns.along(ones),
    )

    def sample() -> Floats:
        values = np.zeros_like(boundary.points)
        values[boundary.nodes[facets]] = samples = boundary.sample(
            field, boundary.facets.shape.nodes, facets
        )
        return unknowns.components(values * along if samples.shape[2] == 1 else values)

    return sample


def _amplitude(discrete: DiscreteProblem, key: str, data: Data) -> Field | None:
    """A pump's amplitude, unless it is given a vector. In time, a function takes only t."""
    if callable(data) and not (discrete.statement.span and required_arguments(data) == 1):
        return None
    if isinstance(data, Real | str | Waveform) or callable(data):
        return timed_number(key, data) or Field(key, number(key, data), 3, scalar=True)
    return None
