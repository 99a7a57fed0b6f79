"""Whole analyses: many fits from one table, or from a study file."""
