"""Known truths, and amplitudes and correlators simulated from them."""
