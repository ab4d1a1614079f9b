"""What the response is like: its support, its mass points, its heaps and its rounding."""
