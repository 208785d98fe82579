"""The error estimator: the indicator forms, assembled for a solution."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import ufl
from dolfinx import fem

from ...control.discrete.problem import DiscreteProblem
from ...control.system import SolvedSystem
from ...fem.compiler import assemble_owned
from ...fem.function_spaces import shared_space
from ...flow.discretization.data import expression
from ...flow.discretization.elements import element
from ...flow.discretization.spaces import Spaces, by_cell, from_cells, with_rule
from ...flow.discretization.surfaces import curve_gaps
from ...forms import indicators
from ...forms.adjoint import Lagrangian
from ...forms.indicators import PARTS
from ...forms.notation import Expr
from ...mesh.simplex import edge_lengths
from ...support import parallel
from ...support.arrays import Floats
from ...support.display import Tabular
from ...support.errors import InputError, SolveError
from ...support.stages import stage

_REFERENCE_VERTICES = np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]])
_EFFICIENCY = 5  # Residuals are about so many times their error. A curve's term must match them.

# Across the edge that cuts off vertex k, a function's second difference is its values at that
# vertex and at the opposite midpoint, less those at the two other midpoints.
_SECOND_DIFFERENCES = np.hstack([np.eye(3), 2 * np.eye(3) - 1])


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimator(Tabular):
    """The four parts of the error estimator, and the DG0 sum of their squared indicators."""

    state: float
    adjoint: float
    control: float
    data: float
    indicators: fem.Function

    @property
    def total(self) -> float:
        """The sum of the four parts."""
        return self.state + self.adjoint + self.control + self.data

    def _rows(self) -> list[tuple[str, str]]:
        parts = ("state", "adjoint", "control", "data", "total")
        return [(part, f"{getattr(self, part):.4g}") for part in parts]


def estimator(system: SolvedSystem, on_facets: Floats) -> Estimator:
    """The estimator of a solved system, given the squared indicators of its control's facets."""
    discrete = system.discrete
    with stage(discrete.comm, "estimate"):
        squares = _squared_indicators(system)
        if system.loads.spacing < np.inf:
            parts = [PARTS.index("adjoint"), PARTS.index("control")]
            squares[:, parts] = without_points(system, squares[:, parts], squares[:, 0])
        squares[:, PARTS.index("control")] += discrete.boundary.facets.to_cells(on_facets)
        squares[:, PARTS.index("data")] += _curve_error(system)
        sizes = np.sqrt(parallel.total(discrete.comm, squares.sum(axis=0)))
        if not np.isfinite(sizes).all():
            raise SolveError("The estimator is not finite.")
        total = discrete.spaces.cellwise(squares.sum(axis=1), "indicators")
    return Estimator(**dict(zip(PARTS, sizes.tolist())), indicators=total)


def root_mean_square(estimators: Sequence[Estimator]) -> Estimator:
    """The estimator of a flow in time, from those of evenly spaced instants."""
    sizes = np.sqrt(
        np.square([[getattr(own, part) for part in PARTS] for own in estimators]).mean(0)
    )
    indicators = estimators[0].indicators
    indicators.x.array[:] = np.mean([own.indicators.x.array for own in estimators], axis=0)
    return Estimator(**dict(zip(PARTS, sizes.tolist())), indicators=indicators)


def _squared_indicators(system: SolvedSystem) -> Floats:
    """A row for each owned coarse cell and a column for each part, without the contact terms."""
    discrete, lagrangian, fields = system.discrete, system.lagrangian, system.fields
    spaces, test = discrete.spaces, ufl.TestFunction(discrete.spaces.cellwise_space((len(PARTS),)))
    has_own_data = any(load.has_own_data for load in system.loads.in_cells)
    is_simple = discrete.physics.is_linear and not has_own_data
    measures = spaces.dx(0) if is_simple else spaces.data_dx, spaces.dx(2)
    tests = indicators.weighted(test, system.state.relative_viscosity)
    form = partial(_form, lagrangian, spaces.pair.pieces, *tests, *measures)
    squares = assemble_owned(discrete.mesh, form)
    if spaces.pair.pieces == 2:
        kinked = (fields.velocity, fields.adjoint_velocity, fields.deviation)
        bends = [spaces.cellwise(_SECOND_DIFFERENCES @ by_cell(field)) for field in kinked]
        form = partial(_inner_jumps, lagrangian, bends, _sides_of_edges(spaces), tests[0])
        squares += assemble_owned(discrete.mesh, form)
    # As one form, all coefficients would be copied for both sides of each facet.
    jumps = partial(indicators.outer_jumps, lagrangian, spaces.pair.pieces, tests[0], spaces.dS(2))
    squares += assemble_owned(discrete.mesh, jumps)
    if discrete.statement.penalty.reference.constant is None:
        squares[:, PARTS.index("data")] = _reference_error(discrete)
    return squares.clip(0)


def _form(
    system: Lagrangian,
    pieces: int,
    test: Expr,
    of_divergences: Expr,
    dx: ufl.Measure,
    lowest: ufl.Measure,
) -> ufl.Form:
    """The indicators' form, but for the jumps."""
    return (
        indicators.cell_residuals(system, pieces, test, dx)
        + indicators.divergences(system, of_divergences, lowest)
        + indicators.side_residuals(system, pieces, test, dx.ufl_domain())
    )


def _inner_jumps(
    system: Lagrangian, bends: list[fem.Function], sides: fem.Function, test: Expr
) -> ufl.Form:
    """The jumps on the three fine edges inside each coarse cell, which `dS` cannot reach.

    FFCx reuses what is constant under one rule of a form for all its other rules. So this is a form
    of its own, with one rule for the middles of all three edges.
    """
    mesh, forms = sides.function_space.mesh, []
    middles = (_REFERENCE_VERTICES + _REFERENCE_VERTICES.sum(axis=0)) / 4
    dx, volume = with_rule(ufl.dx(mesh), middles, np.full(3, 0.5)), ufl.CellVolume(mesh)
    for k, side in enumerate(sides):
        kinks = [bend[k, :] * side for bend in bends]
        scaled_normal, is_own_middle = volume * ufl.grad(side) / 2, 2 * side + 1
        mean = test * is_own_middle / volume
        forms.append(indicators.inner_jumps(system, kinks, scaled_normal, mean, dx))
    return sum(forms[1:], forms[0])


def _sides_of_edges(spaces: Spaces) -> fem.Function:
    """For each edge inside a cell, the linear function that is 0 on it and 1 at its vertex."""
    space = shared_space(spaces.mesh, element("DG", spaces.pair.cell, 1, (3,)))
    return from_cells(space, np.tile(2 * np.eye(3) - 1, (len(spaces.cells), 1, 1)))


def _curve_error(system: SolvedSystem) -> Floats | float:
    """The data part of the slivers between facets and their curves."""
    boundary, points = system.discrete.boundary, system.discrete.spaces.pair.facet_rule[0]
    if not (curved := boundary.is_curved).any():
        return 0.0
    facets, squares = boundary.facets, np.zeros(len(curved))
    densities = facets.evaluate(
        partial(indicators.sliver_energy, system.lagrangian), points, curved
    )
    slivers = np.abs(curve_gaps(boundary)[0][curved] * densities[..., 0])
    squares[curved] = boundary.integrals(slivers, curved)
    return _EFFICIENCY**2 * facets.to_cells(squares)


def _reference_error(discrete: DiscreteProblem) -> Floats:
    """The data part for y_d. A penalty on the boundary sees it only in the cells along it."""
    spaces, boundary = discrete.spaces, discrete.boundary
    field = discrete.statement.penalty.reference
    beside = boundary.facets.to_cells(1.0 * boundary.is_control) > 0
    seen = beside | discrete.statement.penalty.norm.fills_domain
    reference = expression(spaces, field, spaces.cells)
    test = ufl.TestFunction(spaces.cellwise_space(()))
    form = indicators.reference_error(
        spaces.geometry, reference - discrete.reference, test, spaces.data_dx
    )
    squares = np.where(seen, assemble_owned(discrete.mesh, form)[:, 0], 0.0)
    if parallel.any_rank(discrete.comm, not np.isfinite(squares).all()):
        raise InputError(f"The gradient of {field.key} is not finite on the mesh.")
    return squares


def without_points(system: SolvedSystem, squares: Floats, of_state: Floats) -> Floats:
    """Damp the adjoint's squared indicators near measurements, and spread them as the state's are.

    Each point is a point force on the adjoint, whose energy error there never falls. Yet the
    control sees the adjoint only through flows that are smooth away from the control's boundary.
    """
    squares = squares * _damping(system.discrete, system.loads.spacing)[:, None]
    return np.column_stack([system.loads.pooled(column, of_state) for column in squares.T])


def _damping(discrete: DiscreteProblem, spacing: float) -> Floats:
    """(h/d)^m for each owned cell of size h, and the distance d of its far side from the control.

    d is at least the spacing of the points. With this m, the squared indicator of a cell with a
    point falls as fast as that of a smooth flow.
    """
    from scipy.spatial import KDTree  # Slow to import.

    spaces, boundary, corners = discrete.spaces, discrete.boundary, discrete.spaces.domain.corners()
    sizes = edge_lengths(corners).max(axis=1)
    controls = KDTree(boundary.points[np.unique(boundary.nodes[boundary.is_control])])
    gaps = controls.query(corners.mean(axis=1))[0]
    power = 2 * (spaces.pair.degree + spaces.dim - 1)
    return (sizes / np.maximum(gaps + sizes / 2, np.maximum(sizes, spacing))) ** power
