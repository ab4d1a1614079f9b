"""From a user's table to rows that are sorted by the response, in cells."""
