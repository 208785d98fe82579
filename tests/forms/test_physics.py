"""All that a solve needs follows from the one statement of the flow."""

from dataclasses import replace

import numpy as np
from helpers import problem, rate, square

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.flow.discretization import discrete_flow
from stokes_dirichlet_control.forms.state import Physics


class Porous(Physics):
    def source(self, u, grad_u, p):
        return super().source(u, grad_u, p) - 25 * u


def test_a_new_term_gets_its_gradient_estimator_and_error_bar(monkeypatch):
    """Brinkman's flow between plates has the speed 1 − cosh(5y − 2.5)/cosh 2.5."""
    monkeypatch.setattr(discrete_flow, "Physics", Porous)
    speed = "1 - cosh(5*y - 2.5)/cosh(2.5)"
    sides = {"left": sdc.Control(profile=(speed, 0)), "top": sdc.Wall()}
    # For the amplitude a, J = ½ − a·flux + a²·tracking.
    flux = 1 - np.tanh(2.5) / 2.5
    square_norm = 2 * flux - 1 + (0.5 + np.sinh(5) / 10) / np.cosh(2.5) ** 2
    tracking = square_norm / 2 + 0.1 * square_norm / 2
    case = problem(square(4), sides=sides, element="taylor-hood")
    amplitude = flux / (2 * tracking)
    exact = sdc.Exact(velocity=(f"{amplitude}*({speed})", 0), pressure=f"{25 * amplitude}*(1 - x)")
    case = replace(case, objective=sdc.Tracking((1, 0)), regularization=sdc.L2(0.1), exact=exact)
    np.testing.assert_allclose(sdc.taylor_test(case).rates, 2, atol=1e-4)
    levels = list(sdc.adapt(case, theta=1, max_levels=3))
    for level in levels:
        error = abs(level.objective - (1 - amplitude * flux) / 2)
        assert error < level.solution.objective_error < 30 * error
        assert 1 < level.estimator.state / level.error["total"] < 15
    assert rate([own.dofs for own in levels], [own.estimator.state for own in levels]) > 0.9
