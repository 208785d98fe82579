"""A flow problem on one mesh: its spaces, its boundary and its data."""
