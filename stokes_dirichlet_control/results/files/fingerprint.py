"""What a checkpoint remembers of its problem, in order to refuse another.

Data may be Python functions, which cannot be stored. So each item is reduced to weighted sums of
its values at fixed points. The points and the weights are part of the checkpoint format.
"""

from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import ufl

from ...control.discrete.problem import DiscreteProblem
from ...fem.compiler import Parameter, evaluate
from ...flow.discretization.data import expression
from ...flow.functionals import own_densities
from ...flow.functionals.integrals import Integral
from ...flow.functionals.surface import FluxIntegral
from ...flow.time.signals import Signals
from ...forms.notation import Expr
from ...problem import objectives
from ...problem import quantities as kinds
from ...problem.checked_quantities import CheckedQuantity
from ...problem.conditions import Kind
from ...problem.fields import Field
from ...problem.measured import MeasuredTerm
from ...problem.terms import IntegralTerm, QuantityTerm
from ...support import parallel
from ...support.arrays import Floats, Indices, Mask
from . import layout

DEFAULTS = "defaults"  # The entry that runs lack if they had the defaults of version 0.2.
_VELOCITY = np.array([0.7, -1.3, 0.4])
_GRADIENT = np.array([[0.3, 1.9, 0.6], [-1.1, 0.5, -0.8], [1.4, 0.2, -0.9]])
_PRESSURE, _NORMAL = 1.7, np.array([0.6, 0.8, 0.3])
_ABSENT = {"value": 0.0, "linear_cost": 0.0, "lower": -np.inf, "upper": np.inf}


def fingerprint(discrete: DiscreteProblem) -> dict[str, Any]:
    """A problem as words, numbers and sums, by key. They do not depend on the partition."""
    sampler, statement = _Sampler(discrete), discrete.statement
    if statement.span:
        discrete.set_time(0.0)
    everywhere, body, penalty = discrete.spaces.cells, discrete.boundary.body, statement.penalty
    return {
        DEFAULTS: 2,
        "mesh": {
            "cells": discrete.spaces.domain.cells,
            "extent": sampler.extent,
            "sums": sampler.in_cells(1.0, everywhere),
        },
        "mesh.axis": list(body.outwards) if body.outwards else None,
        "flow.depth": body.depth,
        "discretization.element": statement.element,
        **{f"flow.{name}": value or None for name, value in statement.fluid.items()},
        **({"flow.viscosity": "".join(str(statement.law).split())} if statement.law.varies else {}),
        "flow.convection": False if statement.density and not statement.convection else None,
        "flow.force": sampler.field(statement.force, everywhere),
        "regularization.norm": penalty.norm.name,
        "regularization.rho": "auto" if penalty.cross_validated else penalty.rho,
        "regularization.relative": penalty.relative,
        "regularization.smoothing": penalty.smoothing or None,
        "regularization.reference": sampler.field(penalty.reference, everywhere),
        **sampler.parts(),
        **sampler.terms(),
        **sampler.quantities(),
        **sampler.time(),
    }


class _Sampler:
    """Reduces the data of a problem to weighted sums of their values."""

    def __init__(self, discrete: DiscreteProblem) -> None:
        self.discrete, points = discrete, discrete.boundary.points
        self._dim = dim = points.shape[1]
        self._points = (1 + 3 * np.eye(dim + 1)) / (dim + 4)
        self.extent = [*points.min(axis=0).tolist(), *points.max(axis=0).tolist()]

    def parts(self) -> dict[str, Any]:
        boundary, entries = self.discrete.boundary, dict[str, Any]()
        nodes = boundary.facets.shape.nodes
        data = {n: boundary.data(n, nodes, boundary.everywhere, a) for n, a in _ABSENT.items()}
        for index, part in enumerate(self.discrete.statement.parts):
            facets = boundary.part == index
            points, key = boundary.points[boundary.nodes[facets]], f"boundary.{part.name}"
            edges = self._sums(points, np.ones((1, 1, 1))).tolist()
            entries[key] = {"kind": part.kind.name, "edges": edges}
            for name, values in data.items():
                entries[f"{key}.{name}"] = self._sums(points, values[facets]).tolist()
            for name in part.data.keys() - {*_ABSENT, "curve"}:
                values = boundary.data(name, nodes, facets)
                if values.any():
                    entries[f"{key}.{name}"] = self._sums(points, values).tolist()
            is_outflow = part.kind == Kind.OUTFLOW and "pressure" not in part.data
            if is_outflow and self.discrete.hydrostatics.varies_along(facets):
                entries[f"{key}.pressure"] = "hydrostatic"
            if index in self.discrete.constraints.developed and self.discrete.statement.law.varies:
                entries[f"{key}.developed"] = "for this viscosity"
            entries |= {f"{key}.{name}": repr(value) for name, value in part.settings.items()}
            if part.follows_outline:
                entries[f"{key}.curve"] = "auto"
            elif "curve" in part.data:
                cells = boundary.facets.cells_of(facets)
                entries[f"{key}.curve"] = self.field(part.data["curve"], cells)
        return entries

    def terms(self) -> dict[str, Any]:
        entries = dict[str, Any]()
        for term, discrete in zip(self.discrete.statement.terms, self.discrete.terms):
            key, functional = f"objective.{term.name}", discrete.functional
            entries[key] = {"weight": term.weight}
            entries[f"{key}.during"] = str(term.during) if term.during else None
            if isinstance(term, QuantityTerm) and term.followed and not term.followed.is_timed:
                entries[f"{key}.target"] = str(term.followed.constant)
            match term, functional:
                case IntegralTerm() as integral, Integral() as discretized:
                    entries[key]["region"] = self.in_cells(1.0, discretized.cells)
                    for name, sums in self._data(integral, discretized).items():
                        entries[f"{key}.{name}"] = sums
                case MeasuredTerm(samples=samples, drops=drops), _:
                    entries[key]["data"] = samples.digest
                    entries[f"{key}.outliers"] = "drop" if drops else None
                case QuantityTerm(objective=objectives.Flux(), target=target), FluxIntegral(
                    facets=facets
                ):
                    entries[key] |= {"target": target, "boundary": self._place(facets)}
                case QuantityTerm(quantity=quantity, target=target), _:
                    entries[key] |= {"quantity": quantity.name, "target": target}
        return entries

    def quantities(self) -> dict[str, Any]:
        """The entries of the quantities, without their goals, which may change between runs."""
        entries = dict[str, Any]()
        for quantity in self.discrete.statement.quantities.values():
            entries[quantity.key] = self._measure(quantity)
            for side, end in zip(("lower", "upper"), quantity.limit or ()):
                entries[f"{quantity.key}.{side}"] = float(end) if np.isfinite(end) else None
        return entries

    def time(self) -> dict[str, Any]:
        """The entries of a flow in time, with sums of its data over all times."""
        if (span := self.discrete.statement.span) is None:
            return {}
        length = (
            {"time.period": span.length or "auto"}
            if span.is_periodic
            else {"time.end": span.length}
        )
        entries = length | {"time.steps": span.steps, "time.frames": span.frames}
        signals = Signals(self.discrete)
        histories = {f"{key} in time": sums for key, sums in signals.digests().items()}
        return entries | {"time.start": self._start(span.start)} | histories

    def _start(self, start: str | Field | Path) -> Any:
        if isinstance(start, Field):
            self.discrete.set_time(0.0)
            return self.field(start, self.discrete.spaces.cells)
        if isinstance(start, Path):
            stored = partial(layout.read_header, start / layout.CHECKPOINT)
            level = parallel.on_root(self.discrete.comm, stored)["levels"][-1]
            return [level["dofs"], *(own for force in level["force"].values() for own in force)]
        return start

    def _measure(self, quantity: CheckedQuantity) -> dict[str, Any]:
        discrete, given = self.discrete, quantity.given
        vectors = {name: getattr(quantity, name) for name in ("point", "direction", "about")}
        entry: dict[str, Any] = {n: v.tolist() for n, v in vectors.items() if v is not None}
        entry["measures"] = type(given).__name__.lower()
        if quantity.over or quantity.during:
            entry["over"] = f"{quantity.over} during {quantity.during}"
        cells = discrete.cells_of(quantity.region)
        if quantity.region:
            entry["region"] = self.in_cells(1.0, cells)
        if quantity.boundary:
            facets = discrete.facets_of(quantity.boundary)
            entry["boundary"] = self._place(facets)
            cells = discrete.boundary.facets.cells_of(facets)
        match given:
            case kinds.Force(momentum=momentum) | kinds.Torque(momentum=momentum) if momentum:
                entry["momentum"] = True
            case kinds.Formula(formula=text):
                entry["formula"] = "".join(text.split())
            case kinds.Integral(density=function):
                density = own_densities.on_facets(discrete.spaces, quantity.key, function, cells)
                entry["density"] = self.in_cells(density(self._some_flow), cells)
        return entry

    def _place(self, facets: Mask) -> list[float]:
        centres = self.discrete.boundary.facets.centre[facets, None]
        return self._sums(centres, np.ones((1, 1, 1))).tolist()

    @property
    def _some_flow(self) -> Any:
        """What a density reads of a flow, as constants."""
        u, n = (ufl.as_vector(vector[: self._dim].tolist()) for vector in (_VELOCITY, _NORMAL))
        gradient = ufl.as_matrix(_GRADIENT[: self._dim, : self._dim].tolist())
        return SimpleNamespace(u=u, gradient=gradient, pressure=_PRESSURE, n=n)

    def _data(self, term: IntegralTerm, integral: Integral) -> dict[str, list[float]]:
        if term.target:
            return {"target": self.field(term.target, integral.cells)}
        if not integral.has_own_data:
            return {}
        u, grad_u = self._some_flow.u, self._some_flow.gradient
        density = Parameter(self.discrete.mesh, term.weight) * integral.integrand(u, grad_u, 0)
        return {"density": self.in_cells(density, integral.cells)}

    def field(self, field: Field, cells: Indices) -> list[float]:
        if field.constant is not None:
            return self.in_cells(field.constant, cells)
        return self.in_cells(expression(self.discrete.spaces, field, cells), cells)

    def in_cells(self, data: Expr, cells: Indices) -> list[float]:
        if isinstance(data, ufl.core.expr.Expr):
            values = evaluate(self.discrete.mesh, data, self._points[:, 1:], cells)
            values = values if data.ufl_shape else values[..., None]
        else:
            values = np.reshape(data, (1, 1, -1))
        points = self._points @ self.discrete.spaces.domain.corners()[cells]
        return parallel.total(self.discrete.comm, self._sums(points, values)).tolist()

    def _sums(self, points: Floats, values: Floats) -> Floats:
        """Sums of the values, of their sizes, and of the places where they are not finite."""
        low, high = np.reshape(self.extent, (2, -1))
        x, y, *z = np.moveaxis((points - low) / (high - low), -1, 0)
        phases = 37.1 * x + 21.3 * y**2 + 11.7 * x * y + (29.9 + 7.3 * x) * sum(z)
        weights = 2 + np.sin(phases)[..., None]
        finite = np.isfinite(values)
        values = np.where(finite, values, 0.0)
        return np.concatenate(
            [(weights * v).sum(axis=(0, 1)) for v in (values, np.abs(values), ~finite)]
        )
