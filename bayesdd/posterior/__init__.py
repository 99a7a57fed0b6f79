"""The stored result of a fit, its diagnostics and its summary. Nothing here imports PyMC."""
