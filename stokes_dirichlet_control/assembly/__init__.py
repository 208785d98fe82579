"""DOLFINx's compiler and spaces, made safe for long runs."""
