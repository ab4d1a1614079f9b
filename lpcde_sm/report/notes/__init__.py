"""What a user should know of a finished fit, as notes and warnings."""
