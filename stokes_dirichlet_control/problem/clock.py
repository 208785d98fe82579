"""The time that the data on one mesh are taken at."""

from collections.abc import Callable
from typing import Any

from dolfinx.mesh import Mesh

from ..fem.compiler import Parameter
from .waveform import Waveform, interpolant


class Clock:
    """The time and the waveforms as parameters of forms. It starts at t = 0."""

    def __init__(self, mesh: Mesh, end: float | None = None, is_periodic: bool = False) -> None:
        self._mesh, self._end, self._is_periodic = mesh, end, is_periodic
        self.time = Parameter(mesh, 0)
        self._waveforms: dict[Waveform, tuple[Parameter, Callable[..., Any]]] = {}
        self.followers: list[Callable[[], None]] = []  # Each samples some data anew.
        self._followed = 0.0

    def parameter(self, key: str, waveform: Waveform) -> Parameter:
        """The parameter that follows the waveform of the data with this key."""
        assert self._end is not None
        if waveform not in self._waveforms:
            curve = interpolant(key, waveform, self._end, self._is_periodic)
            self._waveforms[waveform] = Parameter(self._mesh, curve(self.time.value)), curve
        return self._waveforms[waveform][0]

    def set(self, t: float) -> None:
        """Move to another time."""
        if t == self.time.value:
            return
        self.time.value[...] = t
        for parameter, curve in self._waveforms.values():
            parameter.value[...] = curve(t)

    def update_followers(self) -> None:
        """Bring the `followers` to the present time. That is dear, so `set` leaves it out."""
        if self._followed != self.time.value:
            self._followed = float(self.time.value)
            for update in self.followers:
                update()
