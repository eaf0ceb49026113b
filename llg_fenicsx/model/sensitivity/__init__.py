"""The derivatives of a model's energy and forces by its variables, at a fixed state.

The section "Variables" of docs/architecture.md follows one variable through these classes.
"""
