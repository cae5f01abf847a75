"""Read BCI2000 files. MNE returns their counts as volts, and numbers their channels."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import mne
import numpy as np

from spectral_common.warning import warn

from ..formats import first_bytes

_VOLTS = {"": 1e-6, "muV": 1e-6, "uV": 1e-6, "mV": 1e-3, "V": 1.0, "nV": 1e-9}
_NUMBER = re.compile(r"([-+]?[\d.]+(?:e[-+]?\d+)?)(muV|uV|mV|nV|V|)", re.IGNORECASE)


def read_bci2000(path: Path, options: Mapping[str, Any]) -> mne.io.BaseRaw:
    """Return the recording in volts, with the channel names of its header."""
    raw = mne.io.read_raw_bci2k(path, preload=True, **options)
    length = int(re.findall(rb"HeaderLen=\s*(\d+)", first_bytes(path, 256))[0])
    header = first_bytes(path, length).decode("latin-1")
    picks = mne.pick_types(raw.info, eeg=True)
    names = list(map(unquote, _parameter(header, "ChannelNames")))
    if len(set(names)) == len(picks):
        raw.rename_channels(dict(zip(raw.ch_names, names, strict=False)))
    if (raw.get_data(picks, 0, 1000).std(axis=1) < 0.01).all():  # a later MNE may calibrate
        return raw
    gains = [_NUMBER.fullmatch(text) for text in _parameter(header, "SourceChGain")]
    volts = [float(gain[1]) * _VOLTS.get(gain[2], np.nan) for gain in gains if gain]
    if len(volts) != len(picks) or not np.isfinite(volts).all():
        warn("The header gives no gains, so offsets and powers are in the amplifier's counts.")
        return raw
    # SourceChOffset is left out: a constant has no bearing on a spectrum.
    factors = np.array(volts)[:, np.newaxis]
    return raw.apply_function(lambda counts: counts * factors, picks, channel_wise=False)


def _parameter(header: str, name: str) -> list[str]:
    """Return the values of a list, which begins with its length."""
    match = re.search(rf"\s{name}=\s*(\d+)\s(.*)", header)
    return match[2].split()[: int(match[1])] if match else []
