"""One request, from its arguments to its record, and the differences of its curves."""
