"""How rows' scores pool into variances: one class for each `cov_type`."""
