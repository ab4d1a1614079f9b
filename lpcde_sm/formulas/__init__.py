"""Internal: formulas, and the variables that their terms make."""
