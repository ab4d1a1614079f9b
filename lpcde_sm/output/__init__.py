"""Internal: tables in each format, and the drawing of plots."""
