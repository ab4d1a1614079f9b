"""Statistics of a distribution, such as its mean or its Gini, with intervals."""
