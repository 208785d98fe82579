"""Linear solvers and quadratic programming. Nothing here knows of finite elements."""
