"""Kernels, hyperpriors, the PyMC model, sampling, the posterior and its diagnostics."""
