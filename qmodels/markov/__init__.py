"""Continuous-time Markov chains: states and rates, with nothing of servers."""

from qmodels.markov.birth_death import birth_death
from qmodels.markov.chain import Chain
from qmodels.markov.gth import stationary_distribution
from qmodels.markov.ldqbd import level_dependent_qbd

__all__ = ["Chain", "birth_death", "level_dependent_qbd", "stationary_distribution"]
