"""The papers' two local polynomial steps, on arrays."""
