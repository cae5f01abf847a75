"""The frequencies that a recording's filters left alone, as stated and as seen."""

import csv
from pathlib import Path
from typing import Any

import numpy as np

from spectral_decomposers.contract import Floats

Passband = tuple[float, float]

_BIDS_BRAIN = ("EEG", "SEEG", "ECOG", "DBS", "MEGMAG", "MEGGRAD")
_STEP = 1.025  # ratio between neighbouring frequencies of the smoothed spectrum
_CLIFF_WIDTH = 1.3
_CLIFF_DEPTH = 0.8  # log10 power within that width: an exponent of 7, which no brain has


def get_passband(inst: Any) -> Passband:
    """Return the filter edges in Hz that ``info`` and any BIDS ``channels.tsv`` state."""
    info = inst.info
    low, high = 0.0, info["sfreq"] / 2
    stated = [(info["highpass"], info["lowpass"])]
    for name in getattr(inst, "filenames", [getattr(inst, "filename", None)]):  # Raw, or Epochs
        if name is not None and (sidecar := _find_sidecar(Path(name))):
            stated += _read_edges(sidecar, set(info["ch_names"]))
    for highpass, lowpass in stated:
        if highpass > lowpass > 0:  # many data sets have the two BIDS columns swapped
            highpass, lowpass = lowpass, highpass
        low = highpass if low < highpass < high else low
        high = lowpass if low < lowpass < high else high
    return float(low), float(high)


def _find_sidecar(path: Path) -> Path | None:
    """Return the nearest ``channels.tsv`` that applies, by the inheritance rule of BIDS."""
    if not path.name.startswith("sub-"):
        return None
    entities = set(path.name.split("_")[:-1])
    for folder in path.parents[:4]:
        found = [
            file
            for file in folder.glob("*channels.tsv")
            if set(file.name.split("_")[:-1]) <= entities
        ]
        if found:
            return max(found, key=lambda file: len(file.name))
        if (folder / "dataset_description.json").exists():
            break
    return None


def _read_edges(path: Path, names: set[str]) -> list[Passband]:
    data = path.read_bytes()
    encoding = "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    lines = data.decode(encoding, "replace").splitlines()
    rows = list(csv.DictReader(lines, delimiter="\t", restval=""))
    rows = [row for row in rows if row.get("type", "EEG").upper().startswith(_BIDS_BRAIN)]
    rows = [row for row in rows if row.get("name") in names] or rows
    return [(_hertz(row.get("low_cutoff")), _hertz(row.get("high_cutoff"))) for row in rows]


def _hertz(text: str | None) -> float:
    try:
        return float((text or "").lower().removesuffix("hz").replace(",", "."))
    except ValueError:
        return np.nan


def narrow_to_roll_off(stated: Passband, freqs: Floats, power: Floats) -> Passband:
    """Return the stated passband, narrowed where these spectra show a filter well inside it.

    ``power`` is (n_rows, n_freqs), finite and positive.
    """
    low, high = stated
    keep = np.flatnonzero(freqs >= 1)[:-1]  # the bin at Nyquist has half the power
    if len(keep) < 12 or not len(power):
        return stated
    grid, level = _smooth(freqs[keep], np.median(np.log10(power[:, keep]), axis=0))
    lower = _lower_edge(grid, level)
    passed = grid >= min(max(low, lower), grid[-1])
    upper = _upper_edge(grid[passed], level[passed])
    # A stated edge is exact and a seen one is not, so near agreement goes to the stated one.
    high = upper if low < upper < 0.85 * high else high
    return (lower if 1.5 * low < lower < high else low), high


def _smooth(freqs: Floats, level: Floats) -> tuple[Floats, Floats]:
    """Take medians over steps of equal ratio, with the line frequencies left out."""
    keep = np.ones(len(freqs), bool)
    for line in (50, 60):
        keep &= (np.abs(freqs - line * np.round(freqs / line)) > 1.5) | (freqs < 40)
    freqs, level = freqs[keep], level[keep]
    cuts = np.flatnonzero(np.diff(np.floor(np.log(freqs) / np.log(_STEP)))) + 1
    starts, stops = np.r_[0, cuts], np.r_[cuts, len(freqs)]
    ordered = level[np.lexsort((level, np.repeat(starts, stops - starts)))]
    middle = (ordered[(starts + stops - 1) // 2] + ordered[(starts + stops) // 2]) / 2
    return (freqs[starts] + freqs[stops - 1]) / 2, middle


def _upper_edge(grid: Floats, level: Floats) -> float:
    """Find a fall too steep for a brain, below all that came before and never made up."""
    trough = np.minimum.accumulate(level)  # blind to peaks
    ceiling = np.maximum.accumulate(level[::-1])[::-1]  # blind to notches
    beyond = np.minimum(np.searchsorted(grid, grid * _CLIFF_WIDTH), len(grid) - 1)
    final = ceiling[np.minimum(np.searchsorted(grid, grid * 2), len(grid) - 1)]
    deep = trough - final > 2 * _CLIFF_DEPTH
    steep = np.flatnonzero((trough - ceiling[beyond] > _CLIFF_DEPTH) & deep & (grid >= 8))
    if not len(steep):
        return np.inf
    # The edge is where the spectrum leaves a generous continuation of what it was doing,
    # less a little, since the filter has begun to act by then.
    first = steep[0]
    allowed = trough[first] - 2.5 * np.log10(grid / grid[first]) - 0.1
    last = first + np.flatnonzero(ceiling[first:] < allowed[first:])[0] - 1
    return float(np.floor(0.97 * grid[last] * 2) / 2)


def _lower_edge(grid: Floats, level: Floats) -> float:
    """Find low frequencies with far less power than the whole of a higher octave."""
    ceiling = np.maximum.accumulate(level)
    for index in np.flatnonzero((grid < 10) & (4 * grid <= grid[-1]))[::-1]:
        octave = level[(grid >= 2 * grid[index]) & (grid <= 4 * grid[index])]
        if len(octave) and ceiling[index] + 0.7 < octave.min():
            falls = np.flatnonzero(np.diff(level[index:]) < 0) + index
            return float(min([2.5 * grid[index], *grid[falls[level[falls] > octave.min()]]]))
    return 0.0
