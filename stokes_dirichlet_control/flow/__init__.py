"""The flow for given data: its discretisation, its solvers, and the numbers that describe it."""
