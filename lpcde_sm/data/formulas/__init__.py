"""Formulas, and the variables that their terms make."""
