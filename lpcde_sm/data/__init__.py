"""Internal: from formulas and frames to one clean, sorted sample."""
