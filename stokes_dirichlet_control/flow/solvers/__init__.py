"""The flow equations as matrices, and their direct, iterative and Newton solvers."""
