"""Error bars, from the signed errors of cells and facets.

A quantity's value at the optimum is the derivative of the optimal objective by the quantity's
weight in it. So its signed errors are that derivative of the objective's, which a difference gives.
"""

import copy
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
from dolfinx import fem

from ...control.system import SolvedSystem
from ...flow.discretization.boundary import Boundary
from ...flow.discretization.spaces import by_cell, from_nodes, owned
from ...flow.discretization.surfaces import spline_uncertainties
from ...mesh.simplex import edge_lengths, signed_volumes
from ...support import parallel
from ...support.arrays import Floats
from ...support.constants import OBJECTIVE_BAR, QUANTITY_BAR, SPLINE_BAR
from ...support.errors import SolveError
from .boundary_values import TableUncertainties
from .bubbles import WeightSolver
from .contributions import Contributions, contributions
from .geometry import turning_angles

_RESOLVED = 2  # Up to this Péclet number, viscosity smooths a detail faster than it is carried off.


@dataclass(frozen=True)
class ErrorBar:
    """An error bar, whose `shares` add up to its `size` less its `floor` and rounding.

    They have a row for each owned cell, and a column for each of these: its inside, its boundary
    values, its curve, and what is left once the value has got the curve's `correction`.
    The `floor` is the uncertainty of data known only at points, by their key. No mesh lowers it.
    In time, the size also has a part `of_steps`, and of a period that does not quite close. A
    flow that has multiplied its errors until they rival its variations has that `growth`.
    """

    size: float
    shares: Floats
    correction: float = 0.0
    floor: Mapping[str, float] = field(default_factory=dict)
    of_steps: float = 0.0
    growth: float = 0.0


class SignedErrors(NamedTuple):
    """The errors of a number, which are linear in it: by cell, and the costs of any tables."""

    of_cells: Contributions
    of_tables: Floats


def signed_errors(
    system: SolvedSystem,
    optimum: SolvedSystem,
    solver: WeightSolver,
    tables: TableUncertainties,
    weights: fem.Function,
) -> SignedErrors:
    """The errors of the `optimum`, or of a perturbed `system`, for its weights."""
    of_tables = tables.costs(system, solver.waves, weights)
    return SignedErrors(contributions(system, optimum, solver, weights), of_tables)


def combination(terms: Sequence[tuple[float, SignedErrors]]) -> SignedErrors:
    """The errors of a sum of numbers times their factors."""
    of_cells = np.sum([k * np.array(own.of_cells) for k, own in terms], axis=0)
    return SignedErrors(
        Contributions(*of_cells), np.sum([k * own.of_tables for k, own in terms], axis=0)
    )


class ErrorBars:
    """The error bars of one solved system. Its matrix lives as long as `stack`."""

    def __init__(self, system: SolvedSystem, stack: ExitStack) -> None:
        self._system, self._solver = system, WeightSolver(system, stack)
        self._residuals = self._solver.residuals(system)
        self._weights = from_nodes(self._solver.space, self._solver.solve(self._residuals))
        self._tables = TableUncertainties(system.discrete.boundary)
        self._errors = self._of(system, self._weights)

    def with_control_given(self) -> Self:
        """A copy in which the control is taken as it is, and has no error."""
        other = copy.copy(self)
        other._system = replace(self._system, is_given=True)
        other._errors = other._of(other._system, self._weights)
        return other

    def of_objective(self, rounding: float) -> ErrorBar:
        """The `objective_bar`."""
        boundary, inside = self._system.discrete.boundary, self._inside(self._errors.of_cells)
        return objective_bar(boundary, self._tables, self._errors, rounding, inside)

    def of_quantity(
        self, perturbed: SolvedSystem, weight: float, rounding: float, corrects: bool
    ) -> ErrorBar:
        """The `quantity_bar` from the system that has this small weight of it in its objective."""
        solver = self._solver
        change = solver.solve(solver.residuals(perturbed) - self._residuals)
        weights = from_nodes(solver.space, owned(self._weights).ravel() + change.ravel())
        gain = combination([(1.0, self._of(perturbed, weights)), (-1.0, self._errors)])
        errors = combination([(1 / weight, gain)])
        inside = self._inside(errors.of_cells)
        return quantity_bar(
            perturbed.discrete.boundary, self._tables, errors, rounding, corrects, inside
        )

    def _of(self, system: SolvedSystem, weights: fem.Function) -> SignedErrors:
        return signed_errors(system, self._system, self._solver, self._tables, weights)

    def _inside(self, errors: Contributions) -> Floats:
        """The sizes inside cells, pooled around any points and divided as the state's error is."""
        loads, spaces = self._system.loads, self._system.discrete.spaces
        shares = np.abs(errors.inside)
        if loads.spacing < np.inf:
            sizes = np.linalg.norm(by_cell(self._weights)[..., : spaces.dim], axis=(1, 2))
            shares = loads.pooled(shares, np.abs(signed_volumes(spaces.domain.corners())) * sizes)
        return shares + np.abs(errors.of_data)


def objective_bar(
    boundary: Boundary,
    tables: TableUncertainties,
    signed: SignedErrors,
    rounding: float,
    inside: Floats | None = None,
) -> ErrorBar:
    """The objective's bar. Its value stays as solved, so the curves' whole error is in it."""
    errors = signed.of_cells
    inside = errors.sizes_inside if inside is None else inside
    sizes = np.c_[inside, np.abs(errors.values), np.abs(errors.curves)]
    shares = _shares(boundary, errors.inside + errors.values + errors.curves, sizes, OBJECTIVE_BAR)
    shares[:, 2] += errors.guesses
    floor = _floor(boundary, tables, signed)
    return _bar(boundary, np.c_[shares, np.zeros(len(shares))], rounding, floor)


def quantity_bar(
    boundary: Boundary,
    tables: TableUncertainties,
    signed: SignedErrors,
    rounding: float,
    corrects: bool,
    inside: Floats | None = None,
) -> ErrorBar:
    """A quantity's bar, from its errors and any better sizes of those `inside` the cells.

    If it `corrects` the value for the curves, that is of first order in how far they turn along a
    facet, so that much of it is uncertain.
    """
    errors, floor = signed.of_cells, _floor(boundary, tables, signed)
    inside = errors.sizes_inside if inside is None else inside
    sizes = np.c_[inside, np.abs(errors.values)]
    shares = _shares(boundary, errors.inside + errors.values, sizes, QUANTITY_BAR)
    shares[:, 1] += errors.of_kinks
    left = boundary.facets.to_cells(turning_angles(boundary)) * np.abs(errors.curves)
    if not corrects:
        whole = _shares(boundary, errors.curves, np.abs(errors.curves)[:, None], (1, 0, 0))[:, 0]
        return _bar(boundary, np.c_[shares, errors.guesses + whole, left], rounding, floor)
    bar = _bar(boundary, np.c_[shares, errors.guesses, left], rounding, floor)
    return replace(bar, correction=boundary.spaces.comm.allreduce(float(errors.curves.sum())))


def _shares(
    boundary: Boundary, errors: Floats, sizes: Floats, factors: tuple[float, float, float]
) -> Floats:
    """The sizes, scaled so that they add up to their part of the bar."""
    sums = [errors.sum(), sizes.sum(), np.square(sizes.sum(axis=1)).sum()]
    signed, absolute, squares = parallel.total(boundary.spaces.comm, np.array(sums))
    return sizes * np.dot(factors, [abs(signed), absolute, np.sqrt(squares)]) / (absolute or 1)


def _floor(
    boundary: Boundary, tables: TableUncertainties, errors: SignedErrors
) -> dict[str, float]:
    floor, of_splines = dict(tables.floor(errors.of_tables)), errors.of_cells.of_splines
    shares = _shares(boundary, of_splines, np.abs(of_splines)[:, None], SPLINE_BAR)
    if size := boundary.spaces.comm.allreduce(float(shares.sum())):
        floor[f"the shape of {boundary.keys(spline_uncertainties(boundary) != 0)}"] = size
    return floor


def _bar(
    boundary: Boundary, shares: Floats, rounding: float, floor: Mapping[str, float]
) -> ErrorBar:
    size = boundary.spaces.comm.allreduce(shares.sum()) + rounding + sum(floor.values())
    if not np.isfinite(size):
        raise SolveError("An error bar is not finite.")
    return ErrorBar(float(size), shares, floor=floor)


def widened(bar: ErrorBar, more: float) -> ErrorBar:
    """The bar with this much more, which all its parts that refinement lowers share."""
    factor = 1 + more / (bar.size or np.inf)
    return replace(
        bar, size=bar.size + more, shares=bar.shares * factor, of_steps=bar.of_steps * factor
    )


def with_hidden_modes(bar: ErrorBar, system: SolvedSystem, growth: float) -> ErrorBar:
    """Widen a growth rate's bar to reach zero from below, while a cell leaves the flow unresolved.

    The bar is that of the mode that leads on this mesh. A mesh that fails to resolve a shear layer
    damps the layer's own mode, which may then trail far behind although it truly grows. The bars of
    trailing modes cannot tell: most belong to the mesh alone, and are vast on any mesh.
    The unresolved cells get what is added, so that a run refines them.
    """
    if (distance := -(growth + bar.correction)) <= 0:
        return bar
    excess = (_reynolds_numbers_of_errors(system) - _RESOLVED).clip(0)
    if not (total := system.discrete.comm.allreduce(excess.sum())):
        return bar
    shares = bar.shares.copy()
    shares[:, 0] += distance * excess / total
    return replace(bar, size=bar.size + distance, shares=shares)


def _reynolds_numbers_of_errors(system: SolvedSystem) -> Floats:
    """The Reynolds number of the velocity's error in each owned cell, over its nodes' spacing."""
    discrete, domain = system.discrete, system.discrete.spaces.domain
    with ExitStack() as stack:
        solver = WeightSolver(system, stack)
        errors = from_nodes(solver.space, solver.solve(solver.residuals(system)))
    speeds = np.linalg.norm(by_cell(errors)[..., : domain.dim], axis=2).max(axis=1)
    spacings = edge_lengths(domain.corners()).min(axis=1) / 2
    return discrete.statement.convection * speeds * spacings / system.state.viscosities.secant
