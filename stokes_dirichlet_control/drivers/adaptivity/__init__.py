"""Mark and refine, and the loop around them."""
