"""The flow for given boundary values, with no control or objective."""
