"""At a re-entrant corner, uniform refinement converges with rate 0.27 and adaptivity with 0.5."""

import numpy as np

import stokes_dirichlet_control as sdc

problem = sdc.examples.corner()
for name, theta in (("uniform", 1), ("adaptive", 0.5)):
    levels = sdc.adapt(problem, theta=theta, max_dofs=20_000)
    dofs, errors = np.array([(level.dofs, level.error["total"]) for level in levels]).T
    rate = -np.polyfit(np.log(dofs[dofs > 4_000]), np.log(errors[dofs > 4_000]), 1)[0]
    if problem.domain.comm.rank == 0:
        print(f"{name}: error {errors[-1]:.3f} with {dofs[-1]:.0f} dofs, rate {rate:.2f}")
