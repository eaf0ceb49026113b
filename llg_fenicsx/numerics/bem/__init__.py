"""Boundary integral operators of the Laplacian as distributed H² matrices."""
