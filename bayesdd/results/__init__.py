"""What is computed from posteriors: bands, predictions, derived observables and release files."""
