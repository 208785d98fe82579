"""What the contact terms buy.

Where the control rests on a bound, the contact stress is not zero, and is no error. The plain
residual estimator takes it for one, and spends cells on it.
"""

import stokes_dirichlet_control as sdc

for name, contact in (("with contact terms", True), ("plain", False)):
    problem, solution = sdc.examples.contact(), None
    while solution is None or solution.dofs < 5_000:
        solution = sdc.solve(problem, start=solution)
        estimator = sdc.estimate(solution, contact=contact)
        problem = sdc.refine(problem, sdc.mark(estimator, theta=0.5))
    error, nodes = sdc.measure_error(solution)["total"], len(solution.control_nodes.points)
    if problem.domain.comm.rank == 0:
        print(
            f"{name}: {solution.dofs} dofs, {nodes} control nodes, error {error:.3f}, "
            f"estimator/error {estimator.total / error:.1f}"
        )
