"""The kinds of rows: who stands for a curve, and with which weights."""
