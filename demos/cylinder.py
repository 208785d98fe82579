"""Least dissipation past a cylinder, with suction that is limited.

Minimise ½‖∇u‖² + (10/2)‖y‖² on the cylinder. Left free, the control sucks at a speed of 0.59.
"""

from dataclasses import replace

import stokes_dirichlet_control as sdc

free = sdc.examples.cylinder()
limited = replace(free.boundaries["cylinder"], direction="normal", lower=0.0, upper=0.3)
problem = replace(free, boundaries={**free.boundaries, "cylinder": limited})

solution = sdc.run(problem, "results/bounded-cylinder", theta=0.5, max_dofs=20_000, overwrite=True)

if problem.domain.comm.rank == 0:
    print(solution)
    drags = solution.uncontrolled.force["cylinder"][0], solution.force["cylinder"][0]
    print("drag without control {:.1f}, with it {:.1f}".format(*drags))
    print(f"flux into the cylinder {solution.flux['cylinder']:.2f}")
