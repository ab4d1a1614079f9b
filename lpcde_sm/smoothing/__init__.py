"""Internal: kernels, bases and the two local polynomial steps, on arrays."""
