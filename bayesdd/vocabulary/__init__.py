"""The names that all other folders share: channels, labels and kinds of arrays."""
