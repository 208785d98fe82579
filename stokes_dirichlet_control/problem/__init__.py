"""The statement of a control problem: data, boundary conditions, objective and penalty."""
