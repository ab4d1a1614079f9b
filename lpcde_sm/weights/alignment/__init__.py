"""Rows that a fitted location and scale move to a conditioning point: equations (16) to (18)."""
