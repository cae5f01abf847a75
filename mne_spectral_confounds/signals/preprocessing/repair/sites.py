"""Get named 10-20 sites, and a reference, from any montage."""

from dataclasses import dataclass, field
from typing import Any

import mne
import numpy as np

from spectral_common.wording import listing
from spectral_decomposers.contract import Floats

from ...channels.names import find_channels
from ...channels.picking import pick_channels
from ...channels.splines import directions, positions_of, spline_weights
from ...errors import UnusableRecording
from .bad_windows import Mask

MASTOID = "mastoid"  # as a reference: the left one, if the recording has a good one
DENSE = 60  # electrodes from which sites that have none are mapped by spline
MIN_SOURCES = 12  # good electrodes needed to interpolate a bad one
_MASTOIDS = ("M1", "A1", "TP9")


@dataclass(frozen=True)
class WantedSites:
    """The sites that a measure cannot do without, and those that are kept if they are there."""

    needed: tuple[str, ...]
    others: tuple[str, ...]


@dataclass(frozen=True)
class Sites:
    """How the sites are made from the channels that are read.

    Attributes
    ----------
    names : tuple of str
        Standard names, starting with the needed ones.
    picks : list of int
        The channels to read.
    rows : list of int or None
        Each site's own row among ``picks``; None where the sites are mapped by spline.
    reference : int or None
        The row of the reference.
    electrodes, targets : array
        Unit vectors of ``picks`` and of the sites; NaN where unknown.
    """

    names: tuple[str, ...]
    picks: list[int]
    rows: list[int] | None
    reference: int | None
    electrodes: Floats
    targets: Floats
    _splines: dict[bytes, Floats] = field(default_factory=dict)

    def spline(self, bad: Mask) -> Floats | None:
        """Return the weights that give the sites without the bad channels, if enough are good."""
        good = ~bad & np.isfinite(self.electrodes).all(axis=1)
        if good.sum() < max(MIN_SOURCES, len(good) / 2):
            return None
        key = good.tobytes()
        if key not in self._splines:
            self._splines[key] = np.zeros((len(self.names), len(good)))
            self._splines[key][:, good] = spline_weights(self.electrodes[good], self.targets)
        return self._splines[key]


def find_sites(info: mne.Info, wanted: WantedSites, reference: Any) -> Sites:
    """Return the plan for this montage; raise `UnusableRecording` if it lacks a needed site."""
    sites = (*wanted.needed, *wanted.others)
    if "eeg" not in info.get_channel_types():
        raise UnusableRecording("no EEG channels")
    picks = pick_channels(info, "eeg", exclude=())
    labels = [info.ch_names[pick] for pick in picks]
    found = find_channels(labels, (*sites, "Fp1", "Fp2"))
    missing = [name for name in wanted.needed if name not in found]
    if missing and len(picks) < DENSE:
        raise UnusableRecording(f"missing channel {', '.join(missing)}")

    label = _find_reference(info.ch_names, reference)
    if label is not None and label not in labels:
        picks, labels = [*picks, info.ch_names.index(label)], [*labels, label]
    electrodes = positions_of(info, picks)
    n_placed = np.isfinite(electrodes).all(axis=1).sum()
    if missing and n_placed < DENSE:
        raise UnusableRecording(
            f"missing channel {', '.join(missing)}, and no electrode positions to map from "
            "(set a montage)"
        )
    electrodes = directions(electrodes) if n_placed >= MIN_SOURCES else electrodes * np.nan
    row = None if label is None else labels.index(label)
    if missing:
        return Sites(sites, picks, None, row, electrodes, _template_sites(sites))
    # Fp1 and Fp2 stand in for Fpz, whose only use is to show eye artefacts.
    stand_ins = ("Fp1", "Fp2") if "Fpz" in sites and "Fpz" not in found else ()
    names = tuple(name for name in (*sites, *stand_ins) if name in found)
    rows = [labels.index(found[name]) for name in names]
    return Sites(names, picks, rows, row, electrodes, electrodes[rows])


def _find_reference(ch_names: list[str], reference: str | None) -> str | None:
    if reference is None or reference in ch_names:
        return reference
    if reference != MASTOID:
        if found := find_channels(ch_names, [reference]):
            return found[reference]
        raise UnusableRecording(
            f"missing reference channel {reference} (there are {listing(ch_names)})"
        )
    if "E128" in ch_names:  # EGI's nets of 128 and 256 electrodes
        mastoid = "E94" if "E256" in ch_names else "E57"
        return mastoid if mastoid in ch_names else None
    # On BioSemi's numbered caps, A1 is no ear.
    wanted = [name for name in _MASTOIDS if name != "A1" or "A3" not in ch_names]
    found = find_channels(ch_names, wanted)
    return next((found[name] for name in wanted if name in found), None)


def _template_sites(sites: tuple[str, ...]) -> Floats:
    ring = ("Fp1", "Fp2", "F7", "F8", "T7", "T8", "P7", "P8", "O1", "O2", "P3", "P4", "P9", "P10")
    info = mne.create_info(list(dict.fromkeys([*sites, *ring])), 1.0, "eeg")
    return directions(positions_of(info, list(range(info["nchan"]))))[: len(sites)]
