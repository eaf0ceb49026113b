"""Errors, checks of arguments, MPI helpers, progress messages and array types."""
