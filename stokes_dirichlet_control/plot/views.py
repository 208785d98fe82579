"""The public views, each of which takes a solution or the folder of a run."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING, Protocol

import numpy as np

from ..mesh.simplex import signed_volumes
from ..support.errors import InputError
from .look import Look
from .scales import clipped, round_ticks
from .scene import Scene, Source, require_control

if TYPE_CHECKING:
    from pyvista import Plotter

    from .plane import Plane
    from .space import Space

_ARGUMENTS = """

    Args:
        source: A solution, or the folder of a run.
        width: In inches.
        view: In 3D, the direction from the flow to the camera, such as (1, -2, 1).
        section: In 3D, the plane of a slice, such as "y = 0.5", or "y" for the middle.
    """


class View[Picture](Protocol):
    """A public view. All ranks call it, and the first one gets the picture."""

    def __call__(
        self,
        source: Source,
        *,
        width: float | None = None,
        view: Sequence[float] | None = None,
        section: str | None = None,
    ) -> Picture | None: ...


def public_view[Picture](
    with_indicators: bool = False, with_walls: bool = False
) -> Callable[[Callable[[Scene, Look], Picture]], View[Picture]]:
    """A decorator that turns a function that draws a scene into a `View`."""

    def decorate(draw: Callable[[Scene, Look], Picture]) -> View[Picture]:
        def public(
            source: Source,
            *,
            width: float | None = None,
            view: Sequence[float] | None = None,
            section: str | None = None,
        ) -> Picture | None:
            scene, look = Scene.of(source, with_indicators, with_walls), Look(width, view, section)
            with _refusing_on_all_ranks(source):
                if scene is None:
                    return None
                look.check(scene.box)
                return draw(scene, look)

        public.__name__, public.__qualname__ = draw.__name__, draw.__qualname__
        public.__module__, public.__doc__ = draw.__module__, f"{draw.__doc__}".rstrip() + _ARGUMENTS
        return public

    return decorate


def _refusing_on_all_ranks(source: Source) -> AbstractContextManager[None]:
    if not hasattr(source, "domain"):  # A folder is drawn without MPI.
        return nullcontext()
    from ..support import parallel

    return parallel.together(source.domain.comm)


@public_view()
def flow(scene: Scene, look: Look) -> "Plotter":
    """Speed and streamlines, without and with control."""
    titles = {"velocity": "Flow" if scene.time is None else f"Flow at t = {scene.time:.4g}"}
    if len(scene.nodes.points):
        titles = {"velocity": "Flow with the optimal control"}
        if scene.records["uncontrolled_velocity"].any():  # A flow at rest would be an empty panel.
            titles = {"uncontrolled_velocity": "Flow without control"} | titles
    return viewer_of(scene, look).vector_view(titles, "speed")


@public_view()
def mode(scene: Scene, look: Look) -> "Plotter":
    """The leading disturbance of each flow that a run has checked: its speed and streamlines."""
    if not scene.modes:
        raise InputError("The result has no mode to draw, as no run has checked its stability.")
    controlled = " with control" if len(scene.modes) > 1 else ""
    titles = {
        name: f"Leading mode{words}: growth {own['growth']:.3g}, "
        f"{own['frequency']:.3g} cycles per unit of time"
        for name, words in (("uncontrolled_mode", " without control"), ("mode", controlled))
        if (own := scene.modes.get(name))
    }
    return viewer_of(scene, look).vector_view(titles, "speed of the disturbance")


@public_view()
def adjoint(scene: Scene, look: Look) -> "Plotter":
    """The adjoint velocity, which shows where a force would change the objective most.

    Where it vanishes, as for the dissipation of the whole domain, this is the adjoint pressure.
    """
    phi, r = (np.abs(scene.records[f"adjoint_{name}"]).max() for name in ("velocity", "pressure"))
    if phi < 1e-10 * r * np.ptp(scene.box, axis=0).max():
        title = "Adjoint pressure (its velocity is zero)"
        return _pressure_view(scene, "adjoint_pressure", title, look)
    return viewer_of(scene, look).vector_view({"adjoint_velocity": "Adjoint velocity"}, "magnitude")


@public_view()
def pressure(scene: Scene, look: Look) -> "Plotter":
    """The pressure. It is infinite at corners, so the scale may leave out 1% by volume."""
    return _pressure_view(scene, "pressure", "Pressure", look)


@public_view(with_indicators=True)
def indicators(scene: Scene, look: Look) -> "Plotter":
    """The error indicator of each coarse cell, on a logarithmic scale."""
    values = np.sqrt(scene.grid["indicators"])
    top = values.max() or 1.0
    least = np.clip(np.quantile(values, 0.01), 1e-4 * top, top / 10)
    ticks = 10 ** np.arange(np.floor(np.log10(least)), np.ceil(np.log10(top)) + 1)
    scale = clipped("indicator", values, ticks, "magma", logarithmic=True)
    return viewer_of(scene, look).scalar_view("Error indicators", values.clip(ticks[0]), scale)


@public_view()
def mesh(scene: Scene, look: Look) -> "Plotter":
    """The mesh; for two-grid elements also the fine one, on which the velocity is linear."""
    return viewer_of(scene, look).mesh_view()


@public_view()
def control(scene: Scene, look: Look) -> "Plotter":
    """The control as arrows on its boundary. On a surface, its contact zones too."""
    require_control(scene.nodes)
    return viewer_of(scene, look).control_view()


def _pressure_view(scene: Scene, name: str, title: str, look: Look) -> "Plotter":
    areas = np.abs(signed_volumes(scene.records["corners"]))
    means = scene.records[name].mean(axis=1)
    low, high = np.quantile(means, [0.005, 0.995], weights=areas, method="inverted_cdf")
    centred = low < 0 < high and min(-low, high) > max(-low, high) / 4
    limits = (-max(-low, high), max(-low, high)) if centred else (low, high)
    values, colours = scene.grid[name], "RdBu_r" if centred else "viridis"
    scale = clipped(name.replace("_", " "), values, round_ticks(*limits, 7), colours)
    return viewer_of(scene, look).scalar_view(title, values, scale)


def viewer_of(scene: Scene, look: Look) -> "Plane | Space":
    """What draws the views of a scene, by its dimension."""
    # Imported only now, as they load pyvista, which a solve and the charts do without.
    from .plane import Plane
    from .space import Space

    return Plane(scene, look) if scene.cell.dim == 2 else Space(scene, look)
