"""What is read from a curve's rows besides the curve: its quantiles and its statistics."""
