"""Whole analyses and closure studies."""
