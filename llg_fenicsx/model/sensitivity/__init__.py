"""The derivatives of a model's energy and forces by its variables, at a fixed state."""
