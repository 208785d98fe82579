"""The public functions that solve a problem on one mesh."""
