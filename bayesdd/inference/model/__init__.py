"""The PyMC model, its log-density, and the way from its trace to a posterior."""
