"""One exact flow for any fluid and body, with its data worked out here from the true stress."""

from dataclasses import dataclass, replace

import numpy as np
import ufl
from bodies import pipe
from helpers import COMM

import stokes_dirichlet_control as sdc

CARREAU = "0.05 + (1 + x*y)*(1 + shear_rate^2)^-0.3"


@dataclass(frozen=True)
class Made:
    """In the unit square. Fluid both leaves and enters through the right side."""

    axis: str | None = None
    depth: float | None = None
    viscosity: float | str = 0.7
    density: float = 0.0
    resistance: float | None = None
    backflow: str | None = None
    strength: object = 1

    def velocity(self, x):
        stream = (ufl.cos(2 * x[1]) if self.axis else ufl.sin(2.5 * x[1])) / 2
        stream += (1 - x[0]) ** 3 * ufl.cos(x[1])
        stream *= self.strength
        if self.axis:
            return ufl.as_vector([2 * stream + x[1] * stream.dx(1), -x[1] * stream.dx(0)])
        return ufl.as_vector([stream.dx(1), -stream.dx(0)])

    @property
    def flux(self):
        return np.pi * np.cos(2) if self.axis else np.sin(2.5) / 2 * (self.depth or 1)

    def pressure(self, x):
        return ufl.cos(x[0] + x[1] ** 2)

    def nu(self, x):
        u = self.velocity(x)
        hoop = u[1] / x[1] if self.axis else 0
        squared_rate = 2 * (ufl.inner(*[ufl.sym(ufl.grad(u))] * 2) + hoop**2)
        carreau = 0.05 + (1 + x[0] * x[1]) * (1 + squared_rate) ** -0.3
        return {CARREAU: carreau, "exp(2*x - y)": ufl.exp(2 * x[0] - x[1])}.get(
            self.viscosity, self.viscosity
        )

    def force(self, x):
        u, nu = self.velocity(x), self.nu(x)
        viscous = 2 * nu * ufl.sym(ufl.grad(u))
        force = ufl.grad(self.pressure(x)) - ufl.div(viscous) + self.density * ufl.grad(u) * u
        if self.axis:
            force -= (viscous[:, 1] - ufl.as_vector([0, 2 * nu * u[1] / x[1]])) / x[1]
        return force + 12 * nu / self.depth**2 * u if self.depth else force

    def outlet_pressure(self, x):
        """There, u is normal and ∂u/∂n is zero."""
        speed, back = self.velocity(x)[0], (self.resistance or 0) * self.flux * self.strength
        damping = self.density / 2 * ufl.min_value(speed, 0) * speed if self.backflow else 0
        return self.pressure(x) - back + damping

    def problem(self, element="taylor-hood", comm=COMM, **changes):
        outlet = sdc.Pressure(
            self.outlet_pressure, resistance=self.resistance, backflow=self.backflow
        )
        given = ("left", "top", *["bottom"] * (not self.axis))
        return sdc.Problem(
            pipe(4, axis=self.axis, grading=1.2, comm=comm),
            boundaries=dict.fromkeys(given, sdc.Velocity(self.velocity)) | {"right": outlet},
            force=self.force,
            exact=sdc.Exact(velocity=self.velocity, pressure=self.pressure),
            element=element,
            **{name: getattr(self, name) for name in ("viscosity", "density", "depth")} | changes,
        )

    def in_time(self, steps, element="taylor-hood"):
        """The same flow with a density, and a strength that swings until t = 1."""
        heavy = replace(self, density=self.density or 2)

        def at(name):
            return lambda x, t: getattr(replace(heavy, strength=1 + ufl.sin(4 * t) / 2), name)(x)

        def force(x, t):
            return at("force")(x, t) + heavy.density * 2 * ufl.cos(4 * t) * heavy.velocity(x)

        case = heavy.problem(element)
        sides = dict.fromkeys(case.boundaries, sdc.Velocity(at("velocity")))
        sides["right"] = replace(case.boundaries["right"], value=at("outlet_pressure"))
        exact = sdc.Exact(velocity=at("velocity"), pressure=heavy.pressure)
        time = sdc.Time(end=1, start=heavy.velocity, steps=steps)
        return replace(case, boundaries=sides, force=force, exact=exact, time=time)

    def controlled(self, comm=COMM, **changes):
        """With plain data, and a bounded control on top."""
        case = self.problem(comm=comm)
        boundaries = dict.fromkeys(case.boundaries, sdc.Wall()) | {
            "left": sdc.Velocity(inflow=0.5 * (self.depth or 1)),
            "top": sdc.Control(lower=(-0.3, -0.3), upper=(0.3, 0.3)),
            "right": replace(case.boundaries["right"], value="8*y"),
        }
        arguments = {"objective": sdc.Tracking(("1 - y", "x")), "regularization": sdc.H1(1e-3)}
        return replace(case, boundaries=boundaries, force=(0, 0), exact=None, **arguments | changes)


FEATURES = {
    "axis": Made(axis="x"),
    "depth": Made(depth=0.5),
    "place": Made(viscosity="exp(2*x - y)"),
    "shear": Made(viscosity=CARREAU),
    "resistance": Made(resistance=30),
    "backflow": Made(density=5, backflow="damped"),
    "all-round": Made("x", None, CARREAU, 3, 30, "damped"),
    "all-flat": Made(None, 0.5, "exp(2*x - y)", 3, 30, "damped"),
}
