"""Internal: the rows sorted by the response, in cells, as every estimate takes them."""
