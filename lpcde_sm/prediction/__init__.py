"""A fit applied to new rows."""
