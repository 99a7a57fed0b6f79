"""Signs that data are not what they seem."""
