"""The fit of a flow to the measurements."""

from collections.abc import Sequence

import numpy as np
from dolfinx import fem

from ..functionals.misfit import Misfit
from ..results.fit import Fit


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
    )
