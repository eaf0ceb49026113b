"""Minimising a result over variables, for fitting and design."""
