"""Internal: a fit applied to new rows."""
