"""Interpolate bad channels window by window, and give a few named sites from any montage."""

from .sites import MASTOID, WantedSites, find_sites
from .windows import Repair

__all__ = ["MASTOID", "Repair", "WantedSites", "find_sites"]
