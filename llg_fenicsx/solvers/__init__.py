"""Solvers for everything but time stepping."""
