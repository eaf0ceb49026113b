"""Gradients of results by variables, each from one solve with the transposed equations."""
