"""Internal: one fit, from its arguments to its record, its report and its saved state."""
