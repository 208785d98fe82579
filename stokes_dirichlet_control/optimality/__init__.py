"""The optimality system of one mesh, and its solution."""
