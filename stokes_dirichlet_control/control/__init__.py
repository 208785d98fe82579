"""The objective as a function of the control alone, and the search for its minimum."""
