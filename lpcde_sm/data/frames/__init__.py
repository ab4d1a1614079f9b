"""Users' tables and columns, read and checked."""
