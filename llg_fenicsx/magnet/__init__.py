"""Material parameters and the unknowns of m on a mesh."""
