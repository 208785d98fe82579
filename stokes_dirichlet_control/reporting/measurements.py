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
    samples = [(own.term.samples, own.inside) for own in terms]
    return Fit(
        points=np.concatenate([own.points[inside] for own, inside in samples]),
        measured=np.concatenate(
            [np.where(own.measured, own.values[inside], np.nan) for own, inside in samples]
        ),
        fitted=np.concatenate([own.gathered(own.at(velocity))[own.inside] for own in terms]),
        invalid=sum(own.invalid for own, _ in samples),
        outside=sum(int((~inside).sum()) for _, inside in samples),
        reports=[own.report for own in terms],
    )
