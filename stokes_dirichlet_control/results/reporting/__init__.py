"""From a solved flow or an optimum to the results that users get."""
