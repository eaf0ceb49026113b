"""The user's handle on a simulation, its loops and its start states."""
