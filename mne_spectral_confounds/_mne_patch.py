"""All that importing this package does to MNE's classes.

It adds ``fit_aperiodic`` and ``band_ratio``. It also lets a few of MNE's methods leave a note
of what MNE forgets, in a way that changes no result, equality, warning or error. Where no note was
left, as in a process that never imported this package, the fit says so.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from inspect import signature
from typing import Any

from mne import BaseEpochs, Evoked
from mne.io import BaseRaw
from mne.time_frequency import BaseTFR, EpochsSpectrum, Spectrum

from .measures.aperiodic import fit_aperiodic
from .measures.fit import AperiodicFit
from .measures.ratios import band_ratio
from .signals.headers.stamps import load_stamps, save_stamps
from .signals.spectra.provenance import stamp_filter, stamp_spectrum
from .signals.spectra.wavelets import stamp_shift, stamp_wavelets

Note = Callable[[Any, Any, dict[str, Any]], None]
"""Takes a method's result, its object, and its arguments by name."""


def patch_mne() -> None:
    """Add the methods, sparing any of that name which MNE or another package has put there."""
    AperiodicFit.band_ratio = band_ratio
    functions: tuple[Callable[..., Any], ...] = (fit_aperiodic, band_ratio)
    for kind in (Spectrum, EpochsSpectrum, BaseRaw, BaseEpochs, Evoked, BaseTFR):
        for function in functions:
            present = getattr(kind, function.__name__, function)
            if getattr(present, "__module__", None) == function.__module__:
                setattr(kind, function.__name__, function)
    for kind in (BaseRaw, BaseEpochs, Evoked):
        _note_after(kind, "compute_psd", stamp_spectrum)
        _note_after(kind, "compute_tfr", stamp_wavelets)
    for kind in (Spectrum, EpochsSpectrum, BaseTFR):
        _note_after(kind, "save", save_stamps)
        _note_after(kind, "__setstate__", load_stamps)
    _note_after(BaseRaw, "filter", stamp_filter)
    _note_after(BaseTFR, "shift_time", stamp_shift)


def _note_after(kind: type, name: str, note: Note) -> None:
    """Let a method leave a note once it has succeeded. A note that fails is not left."""
    method = getattr(kind, name)
    if hasattr(method, "leaves_a_note"):
        return
    parameters = signature(method)

    @wraps(method)
    def noting(self: Any, /, *args: Any, **keywords: Any) -> Any:
        before = self.times if name == "shift_time" else None
        result = method(self, *args, **keywords)
        with suppress(Exception):
            given = parameters.bind(self, *args, **keywords).arguments
            note(result, self, {**given, **keywords, "times_before": before})
        return result

    # MNE points a warning at the first line outside itself, passing over frames of this name.
    noting.__code__ = noting.__code__.replace(co_filename="<decorator-gen-0>")  # type: ignore[attr-defined]
    noting.leaves_a_note = True  # type: ignore[attr-defined]
    setattr(kind, name, noting)
