"""The mathematics in UFL. Nothing here knows of meshes, matrices or solvers."""
