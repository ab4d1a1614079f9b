"""Internal: users' tables and columns, read and checked."""
