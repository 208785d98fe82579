"""Reading meshes and problem files, and writing and reading results."""
