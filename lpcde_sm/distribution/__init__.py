"""Internal: proper distributions and quantiles, from weighted rows."""
