"""Internal: bandwidth selection. The public selectors import from ``lpcde_sm``."""
