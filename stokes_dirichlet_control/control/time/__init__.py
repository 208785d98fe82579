"""Control in time: its unknowns, its cost, and the rounds of the search for its optimum."""
