"""Proper distributions, from weighted rows."""
