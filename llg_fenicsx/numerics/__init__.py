"""Boundary elements, linear algebra and vector kernels. Nothing here knows of magnetism."""
