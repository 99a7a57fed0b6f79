"""The cores, memory and environment that a run finds."""
