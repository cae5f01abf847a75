"""The EEG indicators with which Ouyang et al. (2020) predict processing speed."""

from .indicators import speed_indicators
from .protocol import PROTOCOL
from .result import SpeedIndicators

__all__ = ["PROTOCOL", "SpeedIndicators", "speed_indicators"]
