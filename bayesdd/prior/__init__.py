"""Kernels, hyperpriors, means, constraints and corrections. Nothing here knows a data value or a sampler."""
