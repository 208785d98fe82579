"""The paper's second example, with the adaptive loop written out so that a stage can be swapped."""

import stokes_dirichlet_control as sdc

problem, solution = sdc.examples.lshape(), None
while solution is None or solution.dofs < 10_000:
    solution = sdc.solve(problem, start=solution)
    estimator = sdc.estimate(solution)
    error = sdc.measure_error(solution)["total"]
    if problem.domain.comm.rank == 0:
        print(f"{solution.dofs:6} dofs: error {error:.4g}, estimator {estimator.total:.4g}")
    problem = sdc.refine(problem, sdc.mark(estimator, theta=0.5))
