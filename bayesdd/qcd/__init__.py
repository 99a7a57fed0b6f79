"""Model double distributions."""

from bayesdd.qcd.radyushkin import Radyushkin

__all__ = ["Radyushkin"]
