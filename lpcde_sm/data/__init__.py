"""Internal: a model's dataset, and new rows taken through its formula."""
