"""The notices for a flow that its cells cannot carry."""

from functools import partial

import numpy as np
import ufl
from dolfinx import fem

from ...fem.compiler import assemble_owned
from ...flow.discretization.discrete_flow import DiscreteFlow
from ...flow.reynolds import COARSE, cell_reynolds_number
from ...forms.geometry import Geometry
from ...forms.notation import Expr, square
from ...support import parallel
from ..solution import Flow, Solution


def warn_if_unresolved(flow: Flow) -> None:
    """Say so if inertia or a force is too strong for the cells."""
    assert flow.state is not None
    state, discrete = flow.state, flow.state.discrete
    statement, log = discrete.statement, parallel.log(discrete.comm)
    if statement.convection and (number := cell_reynolds_number(state)) > COARSE:
        log.warning(
            f"Cells are coarse for this flow: the Reynolds number between two nodes reaches "
            f"{number:.0f}, and above {COARSE} a flow may wiggle. Refine, and compare the levels."
        )
    bars = flow.findings.quantity_bars if isinstance(flow, Solution) and flow.findings else {}
    if lost := {name: bar.growth for name, bar in bars.items() if bar.growth}:
        log.warning(
            f"The flow multiplies small errors by {max(lost.values()):.0e}, as a chaotic one does. "
            f"So the bars of {', '.join(lost)} leave no sure digit, and finer meshes may not "
            "narrow them. A shorter time.end would."
        )
    if statement.force.constant is None and _is_swamped(discrete, state.velocity):
        advice = (
            'Use element = "taylor-hood", or take' if statement.element == "two-grid" else "Take"
        )
        log.warning(
            "flow.force is mostly balanced by a pressure that the cells cannot hold, and the error "
            f"swamps the flow. {advice} the force's gradient part out of it and its potential out "
            "of the given pressures, or refine."
        )


def _is_swamped(discrete: DiscreteFlow, velocity: fem.Function) -> bool:
    """Whether a force that no stress balances makes the pressure's error show as divergence."""
    spaces = discrete.spaces
    test = ufl.TestFunction(spaces.cellwise_space((3,)))
    form = partial(_sizes, spaces.geometry, velocity, discrete.force.function, test, spaces.dx(0))
    squares = parallel.total(discrete.comm, assemble_owned(discrete.mesh, form).sum(axis=0))
    gradient, divergence, force = np.sqrt(squares) / [1, 1, discrete.statement.viscosity]
    is_still = gradient < 1e-10 * force
    return bool(force > gradient and divergence > gradient / 2 and not is_still)


def _sizes(geometry: Geometry, u: Expr, force: Expr, test: Expr, dx: ufl.Measure) -> ufl.Form:
    fields = ufl.grad(u), geometry.divergence_of(u), ufl.CellDiameter(dx.ufl_domain()) * force
    return geometry.integral(ufl.dot(ufl.as_vector([*map(square, fields)]), test), dx)
