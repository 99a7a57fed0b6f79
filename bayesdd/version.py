"""The library's version. Each file format has its own, beside its writer."""

__version__ = "0.4.0"
