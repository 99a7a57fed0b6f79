"""From observations to a posterior: the PyMC model, and the methods."""
