"""Summaries, tables for papers and tidy frames, in each format."""
