"""Conditional densities, CDFs and their derivatives by local polynomials."""
