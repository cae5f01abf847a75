"""Read Neuroscan's .cnt files, which do not state whether their samples have 16 bits or 32."""

import inspect
import struct
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import mne
import numpy as np

from spectral_common.warning import warn

from ....signals.errors import UnusableRecording
from ..formats import first_bytes

_HEADER, _CHANNEL_HEADER = 900, 75  # bytes
_WIDTHS = {"int16": 2, "int32": 4}
_LARGEST = 2e9  # bytes; beyond it the header's place of the event table overflows
_SAMPLES_SEEN = 4000


def read_neuroscan(path: Path, options: Mapping[str, Any]) -> mne.io.BaseRaw:
    """Return the recording; ``options`` go to `mne.io.read_raw_cnt`."""
    header = first_bytes(path, _HEADER)
    n_channels = struct.unpack_from("<H", header, 370)[0] if len(header) == _HEADER else 0
    start, size = _HEADER + _CHANNEL_HEADER * n_channels, path.stat().st_size
    if not n_channels or (start > size and not header.startswith(b"Version")):
        raise ValueError("it has neither Neuroscan's header nor ANT Neuro's")
    announced, stop, block = (struct.unpack_from("<i", header, at)[0] for at in (864, 886, 894))
    if size >= _LARGEST:
        stop = size
    if not start < stop <= size:
        raise UnusableRecording(
            "the file is truncated, or was never closed: its samples do not end where its header "
            "says"
        )
    options = dict(options)
    per_channel = (stop - start) // n_channels
    if options.get("data_format", "auto") == "auto":
        exact = [name for name, width in _WIDTHS.items() if width * announced == per_channel]
        options["data_format"] = exact[0] if exact else _infer(path, start, stop, n_channels, block)
    held = per_channel // _WIDTHS.get(options["data_format"], 2)
    reader = mne.io.read_raw_cnt
    if announced > held and "recompute_n_samples" in inspect.signature(reader).parameters:
        options.setdefault("recompute_n_samples", True)
    raw = reader(path, **options)
    if raw.n_times < 0.9 * held:
        warn(
            f"The header announces {raw.duration:g} s, which were read, but the file has room for "
            f"{held / raw.info['sfreq']:g} s. --reader-option recompute_n_samples=true reads all."
        )
    return raw


def _infer(path: Path, start: int, stop: int, n_channels: int, block: int) -> str:
    """Tell the width of the samples by which reading gives a continuous signal."""
    frames = (stop - start) // (4 * n_channels)
    count = min(frames, _SAMPLES_SEEN)
    middle = start + (frames - count) // 2 * 4 * n_channels
    data = np.fromfile(path, "<i4", count * n_channels, offset=middle)
    found = ""
    if block <= 1 and count > 100:  # else each channel's samples come in blocks
        wide, narrow = (data.view(kind).reshape(-1, n_channels) for kind in ("<i4", "<i2"))
        # Two samples of 16 bits, taken for one, leap by 2**16 whenever the second changes.
        step = np.quantile(_steps(wide, 1), 0.9)
        if 0 < step < 2**13:
            found = "int32"
        elif step > 2**15 and np.median(_steps(narrow, 1)) < 0.95 * np.median(_steps(narrow, 2)):
            found = "int16"
    if not found:
        raise UnusableRecording(
            "this Neuroscan file does not show whether its samples have 16 or 32 bits: give "
            "--reader-option data_format=int16, or int32"
        )
    warn(
        f"The header does not say how wide a sample is. Only {found} gives a continuous signal, "
        "and was used; --reader-option data_format= overrules that."
    )
    return found


def _steps(samples: np.ndarray, lag: int) -> np.ndarray:
    """Return each channel's mean change over ``lag`` samples."""
    values = samples.astype(float)
    return np.abs(values[lag:] - values[:-lag]).mean(axis=0)
