"""Flow in time: its steps, its cycles, their adjoints, and the numbers of its histories."""
