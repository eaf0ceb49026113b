"""The solvers of the predictor's linear system."""
