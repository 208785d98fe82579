"""The public functions that solve: on one mesh, on adaptive meshes, and into a folder."""
