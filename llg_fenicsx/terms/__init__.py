"""Energies and torques, one to a file. `base` says what a term must provide."""
