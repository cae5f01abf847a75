"""The individualised theta/beta ratio of Bussalb et al. (2019)."""

from .marker import theta_beta
from .protocol import PROTOCOL
from .result import ThetaBeta

__all__ = ["PROTOCOL", "ThetaBeta", "theta_beta"]
