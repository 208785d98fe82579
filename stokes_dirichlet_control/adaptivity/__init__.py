"""Estimate, mark and refine, and the loop around them."""
