"""The PyMC model, its compilation, and the way from its trace to a posterior."""
