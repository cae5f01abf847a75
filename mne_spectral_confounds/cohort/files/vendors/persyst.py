"""Read Persyst files. MNE needs their patient and date, and overlooks their pauses."""

import re
import shutil
import tempfile
from collections.abc import Mapping
from pathlib import Path, PureWindowsPath
from typing import Any

import mne
import numpy as np

_PATIENT = re.compile(r"^\[Patient\].*?(?=^\[|\Z)", re.DOTALL | re.IGNORECASE | re.MULTILINE)
_NOBODY = "\n[Patient]\nBirthDate=01/01/00\nSex=\nHand=\nTestDate=01/01/2000\nTestTime=00:00:00\n"
_FILE = re.compile(r"^File=(.*?)\s*$", re.IGNORECASE | re.MULTILINE)
_TIMES = re.compile(r"^\[SampleTimes\]([^\[]*)", re.IGNORECASE | re.MULTILINE)
_SHORTEST_PAUSE = 0.5  # s; the amplifier's clock drifts from the computer's by less


def read_persyst(path: Path, options: Mapping[str, Any]) -> mne.io.BaseRaw:
    """Return the recording, with its pauses marked."""
    layout = path.read_bytes().decode(errors="replace")
    try:
        raw = mne.io.read_raw_persyst(path, **options)
    except (TypeError, ValueError, KeyError, FileNotFoundError, UnboundLocalError):
        raw = _read_without_patient(path, layout, options)
    if stamps := re.findall(r"(\d+)=([\d.]+)", "".join(_TIMES.findall(layout))):
        samples, clock = np.array(stamps, float).T
        times = samples / raw.info["sfreq"]
        joins = times[1:][np.abs(np.diff(clock - times)) > _SHORTEST_PAUSE]
        raw.annotations.append(joins, np.zeros(len(joins)), ["EDGE boundary"] * len(joins))
    return raw


def named_samples(layout: str) -> list[str]:
    """Return the name that a header gives its samples, as a list that is empty if it gives none."""
    return _FILE.findall(layout)[:1]


def _read_without_patient(path: Path, layout: str, options: Mapping[str, Any]) -> mne.io.BaseRaw:
    """Read a copy of the header, which also drops the folder of the computer that recorded it."""
    samples = path.with_name(PureWindowsPath(named_samples(layout)[0]).name)
    if not samples.exists():
        raise FileNotFoundError("its .dat file is not beside it under the name in its header")
    layout = _FILE.sub("File=samples.dat", _PATIENT.sub("", layout)) + _NOBODY
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        Path(scratch, "header.lay").write_text(layout, errors="replace", newline="")
        shutil.copyfile(samples, Path(scratch, "samples.dat"))
        return mne.io.read_raw_persyst(Path(scratch, "header.lay"), preload=True, **options)
