"""What all views share: their public signature, and that only the first rank draws."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Protocol

from .look import Look
from .scene import Scene, Source

_ARGUMENTS = """

    Args:
        source: A solution, or the folder of a run.
        width: In inches.
        view: In 3D, the direction from the flow to the camera, such as (1, -2, 1).
        section: In 3D, the plane of a slice, such as "y = 0.5", or "y" for the middle.
    """


class View[Picture](Protocol):
    """All ranks call it, and the first one gets the picture."""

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
    """Turns a function that draws a scene into one that users call."""

    def decorate(draw: Callable[[Scene, Look], Picture]) -> View[Picture]:
        def public(
            source: Source,
            *,
            width: float | None = None,
            view: Sequence[float] | None = None,
            section: str | None = None,
        ) -> Picture | None:
            scene = Scene.of(source, with_indicators, with_walls)
            with _refusing_on_all_ranks(source):
                return draw(scene, Look(width, view, section).checked(scene.box)) if scene else None

        public.__name__, public.__qualname__ = draw.__name__, draw.__qualname__
        public.__module__, public.__doc__ = draw.__module__, f"{draw.__doc__}".rstrip() + _ARGUMENTS
        return public

    return decorate


def _refusing_on_all_ranks(source: Source) -> AbstractContextManager[None]:
    if not hasattr(source, "domain"):  # A folder is drawn without MPI.
        return nullcontext()
    from ..support import parallel

    return parallel.together(source.domain.comm)
