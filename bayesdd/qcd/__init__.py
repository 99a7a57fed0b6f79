"""The coupling, matching and evolution, and model double distributions."""

from bayesdd.qcd.constants import anomalous_dimension
from bayesdd.qcd.functions import alpha_s, evolve, match
from bayesdd.qcd.goloskokov_kroll import GoloskokovKroll
from bayesdd.qcd.model_integrals import model_gpd
from bayesdd.qcd.radyushkin import Radyushkin

__all__ = ["GoloskokovKroll", "Radyushkin", "alpha_s", "anomalous_dimension", "evolve", "match", "model_gpd"]
