"""Internal: covariances, bands and tests."""
