"""Internal: one fit, from its arguments to its record."""
