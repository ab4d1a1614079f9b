"""Internal: a fitted location and scale, and the rows moved by them to a conditioning point."""
