"""The gradient of a result at the end of a run: the steps are recorded and then swept backwards."""
