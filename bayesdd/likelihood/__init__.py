"""The linear problem, its marginal density, and the exact conditional."""
