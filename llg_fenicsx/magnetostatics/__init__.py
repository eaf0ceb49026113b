"""The two FEM-BEM couplings for the stray field, and their Poisson solves."""
