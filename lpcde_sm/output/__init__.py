"""Internal: tables and plots."""
