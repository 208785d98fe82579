"""The errors of a solution against a known one."""

from collections.abc import Mapping

import numpy as np
import ufl
from dolfinx import fem

from ...fem.compiler import assemble_owned
from ...flow.discretization.data import expression
from ...flow.discretization.discrete_flow import DiscreteFlow
from ...support import parallel
from ...support.arrays import sum_by
from ...support.errors import InputError
from ...support.stages import stage


def true_errors(discrete: DiscreteFlow, fields: Mapping[str, fem.Function]) -> dict[str, float]:
    """The error of each of the fields that the problem knows exactly, and their sum as "total"."""
    spaces, exact = discrete.spaces, discrete.statement.exact
    with stage(spaces.comm, "measure errors"):
        gaps = {n: expression(spaces, f, spaces.cells) - fields[n] for n, f in exact.items()}
        squares = [
            spaces.geometry.squared_gradient(gap, ufl.grad(gap)) if gap.ufl_shape else gap**2
            for gap in gaps.values()
        ]
        integrand = ufl.as_vector([*squares, gaps.get("pressure", 0), 1])
        test = ufl.TestFunction(spaces.cellwise_space(integrand.ufl_shape))
        form = spaces.geometry.integral(ufl.inner(integrand, test), spaces.data_dx)
        cells = assemble_owned(spaces.mesh, form)
    pieces = sum_by(spaces.domain.marks["piece"][spaces.cells], cells, spaces.domain.pieces)
    *integrals, pressure_gap, area = parallel.total(spaces.comm, pieces).T
    by_name = dict(zip(exact, integrals))
    if "pressure" in by_name:
        by_name["pressure"] -= discrete.boundary.closed * pressure_gap**2 / area
    errors = {name: float(np.sqrt(values.sum().clip(0))) for name, values in by_name.items()}
    for name, error in errors.items():
        if not np.isfinite(error):
            raise InputError(f"exact.{name} is not finite on the mesh.")
    return errors | {"total": sum(errors.values())}
