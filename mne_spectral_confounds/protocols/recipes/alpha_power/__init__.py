"""Total against aperiodic-adjusted alpha power, after Troendle et al."""

from .protocol import PROTOCOL
from .recording import alpha_power
from .result import AlphaPower
from .sources import AlphaSources, alpha_power_sources
from .study import AlphaStudy, alpha_power_study

__all__ = [
    "PROTOCOL",
    "AlphaPower",
    "AlphaSources",
    "AlphaStudy",
    "alpha_power",
    "alpha_power_sources",
    "alpha_power_study",
]
