"""The errors of a solution against a known one."""

import numpy as np
import ufl

from ...fem.compiler import assemble_owned
from ...flow.discretization.data import expression
from ...results.solution import Solution
from ...support import parallel
from ...support.arrays import sum_by
from ...support.errors import InputError
from ...support.stages import stage


def measure_error(solution: Solution) -> dict[str, float]:
    """The error of each field that the problem's `Exact` gives, and their sum as "total".

    Velocities and the control are measured in ‖∇·‖ and pressures in ‖·‖. Where there is no outflow,
    the constant in the state's pressure does not count.

    Args:
        solution: That of a problem that has `exact`.
    """
    if solution.findings is None or not solution.findings.system.discrete.statement.exact:
        raise InputError("measure_error needs the solution of a problem that has `exact`.")
    discrete = solution.findings.system.discrete
    spaces, exact = discrete.spaces, discrete.statement.exact
    with stage(spaces.comm, "measure errors"):
        gaps = {
            n: expression(spaces, f, spaces.cells) - getattr(solution, n) for n, f in exact.items()
        }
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
