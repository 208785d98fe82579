"""The level of a flow in time that a run is working on, kept in its folder."""

import re
from dataclasses import replace
from typing import Any

from ..control.discrete.problem import DiscreteProblem, discretize
from ..flow.time.journal import Journal
from ..mesh.selection import continuing
from ..problem.problem import Problem
from ..results.files import changes, layout
from ..results.files.folder import Folder
from ..results.files.progress_file import SavedJournal, read_progress_domain, read_progress_header
from ..support import parallel


class Unfinished:
    """Saves each level's progress for the problem with this fingerprint, and finds it again."""

    def __init__(
        self, folder: Folder, problem: Problem, identity: dict[str, Any], resume: bool
    ) -> None:
        self._folder, self._problem, self._identity = folder, problem, identity
        self._path, self._header = folder.path / layout.PROGRESS, None
        if resume and folder.written(re.escape(layout.PROGRESS)):
            self._header = parallel.on_root(
                problem.domain.comm, lambda: read_progress_header(self._path)
            )

    def changes(self) -> list[str]:
        """The keys of the problem that have changed since the progress was saved."""
        return (
            changes.differences(self._header["fingerprint"], self._identity) if self._header else []
        )

    def has(self, number: int) -> bool:
        """Whether the saved progress is that of this level, with the same quantities."""
        header = self._header
        is_alike = header is not None and list(header["fingerprint"]) == list(self._identity)
        return bool(header and is_alike and header["level"] == number and not self.changes())

    def discretized(self) -> DiscreteProblem:
        """The problem on the mesh of the saved progress."""
        assert self._header is not None
        domain = read_progress_domain(self._path, self._header, self._problem.domain.comm)
        problem = replace(self._problem, domain=continuing(domain, self._problem.domain))
        return discretize(problem, fineness=self._header["fineness"])

    def journal(self, discrete: DiscreteProblem, number: int) -> Journal:
        """The progress of a level. Its mesh is saved at once, as that took a level to find."""
        header = {"level": number, "fingerprint": self._identity}
        journal = SavedJournal(self._folder.path, discrete, header, self.has(number))
        if number and not self.has(number):
            journal.save()
        return journal
