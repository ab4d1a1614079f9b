"""Weights that make one level's rows stand for a population: equations (25) and (26)."""
