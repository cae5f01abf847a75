"""The aperiodic-corrected posterior theta/alpha ratio of Lee (2026)."""

from .corrections import compare_corrections
from .marker import theta_alpha
from .protocol import PROTOCOL
from .result import ThetaAlpha

__all__ = ["PROTOCOL", "ThetaAlpha", "compare_corrections", "theta_alpha"]
