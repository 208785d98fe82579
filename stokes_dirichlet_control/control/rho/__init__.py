"""The scale of ρ, and its choice."""
