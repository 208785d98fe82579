"""The outer iterations around the active-set loop, and where they start."""
