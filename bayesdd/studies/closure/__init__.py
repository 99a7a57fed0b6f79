"""Closure studies: simulate, fit, and count how often the bands cover the truth."""
