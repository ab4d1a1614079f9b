"""Internal: the words, cells and lines of tables and figures, from a finished fit."""
