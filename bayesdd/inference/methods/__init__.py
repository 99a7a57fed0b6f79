"""One file for each method of `fit`."""
