"""Internal: proper densities, quantiles and prediction."""
