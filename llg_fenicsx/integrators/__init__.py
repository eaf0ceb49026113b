"""Time-stepping schemes, one to a file, on a shared predictor and corrector."""
