"""The two errors that the package raises, and help with wording them."""

import difflib
from collections.abc import Iterable

TOO_COARSE = "If a passage of the mesh is only one cell wide, refine it, as with mesh.refine = 1."


class InputError(ValueError):
    """The mesh, the problem or an argument is wrong. The message names the key or the place."""


class UndefinedError(InputError):
    """A quantity has no value for some flow. Users see it as an `InputError`."""


class SolveError(RuntimeError):
    """The input is valid, but a factorisation, an iteration or a refinement failed."""


class NoSteadyFlowError(SolveError):
    """Users see it as a `SolveError`. Another start may still lead to a flow."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest choice, and all the choices."""
    known = {choice.casefold(): choice for choice in choices}
    if not known:
        return "There are none to choose from."
    nearest = difflib.get_close_matches(word.casefold()[:100], known, n=1, cutoff=0.5)
    hint = f"Did you mean {known[nearest[0]]!r}? " if nearest else ""
    return f"{hint}The choices are: {', '.join(known.values())}."


def place(point: Iterable[float]) -> str:
    """Coordinates as they appear in messages."""
    return "(" + ", ".join(f"{value + 0.0:.6g}" for value in point) + ")"
