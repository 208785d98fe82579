"""The fit of a flow to the measurements."""

from collections.abc import Sequence

import numpy as np
from dolfinx import fem

from ...flow.functionals.misfit import Misfit
from ...support.notices import LOG
from ..fit import Fit

_FEW, _MUCH = 0.03, 0.3  # Of normal noise, the worst 3% hold at most a fifth of the squares.


def find_fit(terms: Sequence[Misfit], velocity: fem.Function) -> Fit | None:
    """None if there are no measurements. All ranks must call this."""
    if not terms:
        return None
    samples = [(term.term.samples, term.inside) for term in terms]
    return Fit(
        points=np.concatenate([given.points[inside] for given, inside in samples]),
        measured=np.concatenate(
            [np.where(given.measured, given.values[inside], np.nan) for given, inside in samples]
        ),
        fitted=np.concatenate([term.gathered(term.at(velocity))[term.inside] for term in terms]),
        invalid=sum(given.invalid for given, _ in samples),
        outside=sum(int((~inside).sum()) for _, inside in samples),
        reports=[term.report for term in terms],
        dropped=np.concatenate([term.dropped[term.inside] for term in terms]),
    )


def warn_of_outliers(terms: Sequence[Misfit], fit: Fit) -> None:
    """Say so if a few vectors hold much of a misfit, and stand out from their neighbours."""
    ends = np.cumsum([term.inside.sum() for term in terms])[:-1]
    for term, squares in zip(terms, np.split(np.nansum(fit.residuals**2, axis=1), ends)):
        worst = np.sort(squares)[-max(round(_FEW * len(squares)), 1) :]
        if term.term.drops or worst.sum() <= _MUCH * squares.sum():
            continue
        wild = term.term.samples.wild[term.inside]
        if (share := squares[wild].sum() / squares.sum()) > _MUCH / 2:
            LOG.warning(
                f"objective.{term.term.name}: {wild.sum():,} of the {len(wild):,} vectors stand "
                f"out from their neighbours, and hold {share:.0%} of the misfit. If they are wild, "
                'they spoil the fit: take away outliers = "keep" to leave them out.'
            )
