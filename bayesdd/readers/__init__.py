"""From files, and from other people's packages, to observations."""
