"""Mesh files that include other files."""

import os
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ...support.errors import InputError
from ...support.text import read_bytes
from .text import text_of

MAX_DEPTH = 20
MAX_REPEATS = 100  # So the whole is at most this many times as long as its files.


class Includes:
    """Counts what one mesh includes, as files that repeat each other grow exponentially."""

    def __init__(self) -> None:
        self._depth, self._repeats = 0, Counter[Path]()

    @contextmanager
    def reading(self, path: Path) -> Iterator[None]:
        """Raise if this file is one too many. What it includes is to be read within the block."""
        self._repeats[path.resolve()] += 1
        if self._depth == MAX_DEPTH:
            raise InputError(
                f"{path} includes itself, or lies deeper than the limit of {MAX_DEPTH} includes."
            )
        if self._repeats[path.resolve()] > MAX_REPEATS:
            raise InputError(
                f"{path} is included more often than the limit of {MAX_REPEATS} times."
            )
        self._depth += 1
        yield
        self._depth -= 1


def included(text: str, job: Path, pattern: str, comment: str, job_first: bool) -> str:
    """The text with another file's in place of each match of the pattern, which captures its name.

    A file is sought beside the one that includes it, and beside the `job`, which has the `text`.
    """
    includes = Includes()

    def expanded(text: str, path: Path) -> str:
        folders = [job.parent, path.parent] if job_first else [path.parent, job.parent]
        return re.sub(pattern, lambda found: contents(found[1], folders), text, flags=re.M | re.I)

    def contents(name: str, folders: list[Path]) -> str:
        name = re.sub(r"\s*\n\s*", "", name).strip("'\" \t").replace("\\", "/")
        paths = [folder / name for folder in folders]
        path = next(filter(os.path.exists, paths), paths[0])
        data = read_bytes(path)
        with includes.reading(path):
            return expanded(text_of(data, path, comment), path)

    return expanded(text, job)
