"""A problem on a finer mesh."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ...flow.discretization.curves import fit_to_curves
from ...mesh.refinement import bisect, halve
from ...problem.problem import Problem
from ...support import parallel
from ...support.errors import InputError
from ...support.stages import stage


def refine(problem: Problem, cells: ArrayLike | None = None) -> Problem:
    """The same problem on a refined, rebalanced mesh. All ranks must call this.

    Args:
        problem: The problem, which stays as it is.
        cells: This rank's own cells to bisect, as `mark` returns them. With none, every edge is
            halved.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"refine needs a Problem, not a {type(problem).__name__}.")
    domain = problem.domain
    parallel.require_communicators(domain.comm)
    with stage(domain.comm, "refine"):
        if cells is None:
            finer = halve(domain)
        else:
            cells = np.asarray(cells)
            is_list = cells.ndim == 1 and cells.dtype != bool
            valid = is_list and np.isin(cells, np.arange(domain.owned)).all()
            if parallel.any_rank(domain.comm, not valid):
                raise InputError("refine needs indices of cells that this rank owns.")
            finer = bisect(domain, cells.astype(np.int32))
        fit_to_curves(finer, problem.statement.parts)
        return replace(problem, domain=finer)
