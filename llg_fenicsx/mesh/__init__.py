"""Tetrahedral meshes: shapes, readers and checks."""
