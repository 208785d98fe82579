"""From a problem on one mesh to spaces, boundary unknowns and matrices."""
