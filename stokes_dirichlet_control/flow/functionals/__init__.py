"""Numbers of a flow, with their derivatives."""
