"""From a minimiser to the `Solution`: its fields, multipliers, contact and error bar."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...control.reduced import ReducedCost
from ...control.search.optimise import Optimum
from ...control.sensitivity import REDUCTION
from ...control.system import solved_system
from ...error.estimator.contact import find_contact
from ...error.noise import Noise
from ...fem.correction import Solved
from ...flow.discretization.spaces import from_nodes
from ...flow.functionals.misfit import Misfit
from ...support import parallel
from ...support.arrays import Floats
from ...support.errors import SolveError, UndefinedError
from ...support.notices import LOG
from ...support.stages import stage, timed
from ..findings import Findings
from ..fit import Fit
from ..solution import Flow, Solution
from . import control_table
from .flow import describe_flow
from .readings import find_bars, with_bars

_FEW, _MUCH = 0.03, 0.3  # Of normal noise, the worst 3% hold at most a fifth of the squares.


def describe_optimum(optimum: Optimum) -> Solution:
    """The `Solution` of an optimum. All ranks must call this."""
    with stage(optimum.cost.comm, "evaluate"):
        cost = optimum.cost
        has_limit_terms = len(cost.composed.terms) > len(cost.discrete.composed_terms)
        return _solution(cost.with_terms([]) if has_limit_terms else cost, optimum)


def _solution(cost: ReducedCost, optimum: Optimum) -> Solution:
    discrete, point, multiplier = cost.discrete, optimum.point, optimum.multiplier
    flow = describe_flow(cost, point.x, point.state, point.control)
    if not np.isfinite(flow.objective):
        raise SolveError("The objective is not finite. Are the data too large for floating point?")
    system = solved_system(optimum.cost, point, optimum.balance_multipliers)
    fields, contact = system.fields, find_contact(system, point.x, multiplier)
    lower, upper = control_table.active_sides(discrete.unknowns, point.x, multiplier)
    with timed("noise"):
        noise = Noise(optimum) if discrete.misfits and len(point.x) else None
        band = noise.of_control() if noise else None
    found = find_bars(optimum, system, flow.terms, noise)
    flow = replace(flow, objective_error=found.objective.size, quantity=found.readings)
    return Solution(
        **vars(flow),
        rho=(cost.rho or None) if discrete.statement.controlled else None,
        problem=discrete.problem,
        domain=discrete.problem.domain,
        element=discrete.spaces.element,
        control=from_nodes(discrete.spaces.velocity, point.control, "control"),
        adjoint_velocity=fields.adjoint_velocity,
        adjoint_pressure=fields.adjoint_pressure,
        control_nodes=control_table.tabulate(discrete, point.x, multiplier, contact.full, band),
        uncontrolled=_uncontrolled(cost, flow, optimum) if discrete.can_rest else None,
        amplitude=system.amplitudes,
        amplitude_error=found.amplitude_errors,
        flux_multiplier={
            k.part: float(multiplier)
            for k, multiplier in zip(discrete.limits, optimum.balances)
            if k.part
        },
        measurements=find_fit(discrete.misfits, [m.at(flow.velocity) for m in discrete.misfits]),
        dofs=discrete.dofs,
        active_lower=int(lower.sum()),
        active_upper=int(upper.sum()),
        overshoot=control_table.overshoot(discrete, point.x),
        iterations=optimum.iterations,
        linear_iterations=cost.solver.most_iterations,
        optimality=optimum.optimality,
        findings=Findings(system, contact, found.objective, found.bars),
    )


def _uncontrolled(cost: ReducedCost, flow: Flow, optimum: Optimum) -> Flow | None:
    """The flow for y = 0, with its bars. That it fails, or they do, does not spoil the optimum."""
    if not cost.discrete.statement.controlled:
        return flow
    x, without = 0 * optimum.point.x, None
    try:
        if isinstance(state := cost.uncontrolled(optimum.near_uncontrolled), SolveError):
            raise state
        without = describe_flow(cost, x, state, 0 * optimum.point.control)
        with cost.solver.reducing_by(REDUCTION):
            point = cost.at_state(x, Solved(state, lambda: 0 * state, 0.0), None, exact=False)
        return with_bars(without, cost, point)
    except (SolveError, UndefinedError) as error:
        lost = "the bars of the flow" if without else "the flow"
        parallel.log(cost.comm).warning(f"The results lack {lost} without control. {error}")
        return without


def find_fit(terms: Sequence[Misfit], fitted: Sequence[Floats]) -> Fit | None:
    """The fit to any measurements, from each term's velocities. All ranks must call this."""
    if not terms:
        return None
    samples = [(term.term.samples, term.inside) for term in terms]
    times = [
        np.full(inside.sum(), np.nan) if s.times is None else s.times[inside]
        for s, inside in samples
    ]
    return Fit(
        points=np.concatenate([given.points[inside] for given, inside in samples]),
        measured=np.concatenate(
            [np.where(given.measured, given.values[inside], np.nan) for given, inside in samples]
        ),
        fitted=np.concatenate([t.gathered(own)[t.inside] for t, own in zip(terms, fitted)]),
        invalid=sum(given.invalid for given, _ in samples),
        outside=sum(int((~inside).sum()) for _, inside in samples),
        reports=[term.report for term in terms],
        dropped=np.concatenate([term.dropped[term.inside] for term in terms]),
        times=np.concatenate(times) if any(term.term.is_dated for term in terms) else None,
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
