"""Pictures of a live simulation or of stored results. PyVista is imported only to draw."""
