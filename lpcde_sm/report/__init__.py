"""What a user reads of a finished fit: its notes, its tables and its plots."""
