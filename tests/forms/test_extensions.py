"""A new viscosity law and a new condition are each one object, and all else follows from it."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
import ufl
from helpers import square

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control import quantity as q
from stokes_dirichlet_control.forms.notation import Expr
from stokes_dirichlet_control.forms.sides import Opening
from stokes_dirichlet_control.problem.fields import Data, Field
from stokes_dirichlet_control.problem.viscosity import ViscosityLaw

WALLS = {"walls": sdc.Wall(where="otherwise")}


@dataclass(frozen=True)
class Eyring(ViscosityLaw):
    """The shear stress is asinh(time·shear_rate)/time."""

    time: float

    def at(self, points, shear_rates):
        rates = np.broadcast_to(self.time * shear_rates + 1e-3, points.shape[:-1])
        return np.arcsinh(rates) / rates

    def expression(self, x, shear_rate, number):
        rate = number(self.time) * shear_rate + 1e-3
        return ufl.ln(rate + ufl.sqrt(1 + rate**2)) / rate


@dataclass(frozen=True, kw_only=True)
class Porous(Opening):
    friction: Expr

    def traction(self, u, n, viscosity):
        return super().traction(u, n, viscosity) - self.friction * u


@dataclass(frozen=True)
class Robin(sdc.Pressure):
    """ν ∂u/∂n − pn = −value·n − friction·u."""

    friction: Data

    def fields(self, key, domain):
        friction = Field(f"{key}.friction", self.friction, domain.dim, scalar=True)
        return super().fields(key, domain) | {"friction": friction}

    def side(self, site):
        return Porous(site.ds, site.pressure, friction=site.data["friction"])


def with_control(case):
    top = {"top": sdc.Control(direction="tangential")}
    goal = {"objective": sdc.Tracking((1, 0)), "regularization": sdc.L2(0.1)}
    return replace(case, boundaries=case.boundaries | top, **goal)


@pytest.mark.mpi
def test_a_new_viscosity_law():
    """Under the pressure gradient G, the shear rate is sinh(time·G·y)/time at y from the middle."""
    time, gradient = 2.0, 3.0
    k = time * gradient
    rate = (np.cosh(k / 2) - 2 * np.sinh(k / 2) / k) / (time * k)
    ends = {"left": sdc.Velocity(inflow=rate), "right": sdc.Outflow()}
    wanted = {"drop": q.Pressure(boundary="left", accuracy=2e-3)}
    case = sdc.Problem(
        square(4), boundaries=ends | WALLS, viscosity=Eyring(time), quantities=wanted
    )
    *_, last = sdc.adapt(case)
    drop = last.solution.quantity["drop"]
    assert abs(drop.value - gradient) <= drop.error + 1e-3 * gradient  # The law's own 1e-3.
    assert sdc.taylor_test(with_control(case)).rates[-1] == pytest.approx(2, abs=0.02)


@pytest.mark.mpi
def test_a_new_condition(folder):
    """Beside a wall, a lid with friction α gives the force f the flow fy(c − y)/2."""
    friction, force = 3.0, 8.0
    c = (2 + friction) / (1 + friction)
    ends = dict.fromkeys(("left", "right"), sdc.Velocity((f"{force / 2}*y*({c} - y)", 0)))
    sides = ends | {"top": Robin(0, friction), "bottom": sdc.Wall()}
    case = sdc.Problem(square(4), boundaries=sides, force=(force, 0))
    flow = sdc.run(case, folder, max_levels=1, plots=False)
    assert flow.at([0.4, 1.0]) == pytest.approx([force * (c - 1) / 2, 0], abs=1e-10)
    assert sdc.estimate(flow).total < 1e-9
    with pytest.raises(sdc.InputError, match=r"changed: boundary\.top\.friction"):
        sdc.run(replace(case, boundaries=sides | {"top": Robin(0, 1.0)}), folder, resume=True)
    case = replace(case, boundaries=sides | {"right": Robin(0, friction)})
    np.testing.assert_allclose(sdc.taylor_test(with_control(case)).rates, 2, atol=1e-4)
