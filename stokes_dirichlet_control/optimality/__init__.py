"""The reduced cost, and the search for its minimum."""
