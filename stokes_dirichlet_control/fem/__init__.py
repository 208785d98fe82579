"""Finite elements with no flow in them: compiled forms, spaces, matrices and their solvers."""
