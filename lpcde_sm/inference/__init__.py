"""Estimates, their errors, and their limits, bands and tests."""
