"""The ratios that an analysis is about."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from spectral_common.checks import as_list

from ...measures.bands import AlphaBand, Band, band_edges, band_name
from ...measures.features import RATIOS


class Ratio(NamedTuple):
    """A ratio's column and its two bands."""

    name: str
    low: Band
    high: Band

    @property
    def label(self) -> str:
        """Its name in a sentence."""
        named = isinstance(self.low, str) and isinstance(self.high, str)
        return f"{band_name(self.low)}/{band_name(self.high)}" if named else self.name

    @property
    def is_standard(self) -> bool:
        """Whether the feature table's column of this name is this ratio."""
        return RATIOS.get(self.name) == (self.low, self.high)


def read_ratios(ratios: Any) -> list[Ratio]:
    """Read names such as ``"tbr"`` or ``"delta/alpha"``, or a mapping of names to two bands."""
    if not isinstance(ratios, Mapping):
        names, ratios = as_list(ratios), {}
        for name in names:
            text = name.strip().lower() if isinstance(name, str) else ""
            bands = RATIOS.get(text, tuple(part.strip() for part in text.split("/")))
            if len(bands) != 2:
                raise ValueError(
                    f"Ratio {name!r} is unknown. Choose from {list(RATIOS)}, name two bands as in "
                    "'theta/gamma', or give their edges as in {'my_ratio': ((4, 7), (13, 21))}."
                )
            usual = [key for key, value in RATIOS.items() if value == bands]
            ratios[usual[0] if usual else "_".join(bands)] = bands
    if not ratios:
        raise ValueError("No ratio was named.")
    found = []
    for name, bands in ratios.items():
        if len(as_list(bands)) != 2 or any(isinstance(band, AlphaBand) for band in bands):
            raise ValueError(f"Ratio {name!r} must be two fixed bands, as in ((4, 7), (13, 21)).")
        if band_edges(bands[0]) == band_edges(bands[1]):
            raise ValueError(f"Ratio {name!r} divides a band by itself.")
        low, high = (band.lower() if isinstance(band, str) else band_edges(band) for band in bands)
        found.append(Ratio(str(name), low, high))
    return found


def one_ratio(ratio: Any) -> Ratio:
    """Read the argument of an analysis that takes a single ratio."""
    chosen, *further = read_ratios(ratio)
    if further:
        raise ValueError(f"ratio={ratio!r} names several ratios. Make one call for each.")
    return chosen
