"""A fit as a versioned state of plain arrays and builtins, and its file."""
