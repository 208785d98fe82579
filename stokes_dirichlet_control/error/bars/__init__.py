"""How far the objective on one mesh is from the true one, and which cells are to blame."""
