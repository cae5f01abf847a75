"""The individualised theta/beta ratio of Bussalb et al. (2019), sections 2.2 and 2.3."""

import re
from dataclasses import replace
from numbers import Real
from typing import Any

import mne
import numpy as np
import pandas as pd

from spectral_decomposers.contract import OK, Floats

from ....measures.aperiodic import fit_aperiodic
from ....measures.ratios import band_ratio
from ....signals.passband import get_passband
from ....signals.problems import require, warn
from ....signals.segments import clean_spans, sample_range
from ....signals.spectra import ChannelSpectra, Welch, get_spectra
from .artefacts import EPOCH_SECONDS, clean_runs
from .bands import ALPHA_RANGE, BETA, THETA, alpha_by_age, alpha_peak, individual_bands
from .prepare import Span, prepare
from .result import ThetaBeta
from .running_ratio import CHANNELS, N_EPOCHS, epoch_starts, running_ratio
from .sites import NEEDED, NoValue

MIN_SECONDS = 20.0
_PADDING = 4  # puts the bins 0.125 Hz apart
_LARGE_RMS = 100e-6  # V
_EYES_CLOSED = re.compile(r"eyes?[\W_]*(are )?clos|^ec\b", re.IGNORECASE)
_LIMITS = {
    "age": (0.5, 120, "years"),
    "iaf": (6, 14, "Hz"),
    "line_freq": (45, 65, "Hz"),
    "min_seconds": (4, 86_400, "seconds"),
}


def theta_beta(
    raw: mne.io.BaseRaw,
    *,
    age: float | None = None,
    iaf: float | None = None,
    reference: str | None = "mastoid",
    line_freq: float | None = None,
    tmin: float | None = None,
    tmax: float | None = None,
    min_seconds: float = MIN_SECONDS,
) -> ThetaBeta:
    """Return the individualised theta/beta ratio of Bussalb et al. (2019).

    The recording is filtered, repaired and freed of artefacts. Theta lies 5 to 1 Hz below the
    alpha peak at Pz and beta 3 to 12 Hz above it. The value is the square root of the median
    running power ratio, at the larger of Fz and Cz. Needs the ``clean`` extra.

    Parameters
    ----------
    raw : Raw
        Resting EEG (eyes open, in the paper) with Fz, Cz and Pz, or with 60 or more electrodes
        of known position. It need not be loaded, and is not changed.
    age : float or None
        In years. It is used only if Pz has no alpha peak.
    iaf : float or None
        An alpha frequency in Hz to use instead of the peak at Pz.
    reference : "mastoid", a channel's name, or None
        ``"mastoid"`` takes the left mastoid or ear if there is one. None keeps the reference.
    line_freq : float or None
        In Hz. None takes ``raw.info["line_freq"]``, or else stops both 50 and 60 Hz.
    tmin, tmax : float or None
        The part to use, in seconds from the first sample.
    min_seconds : float
        The least clean data that give a value.

    Returns
    -------
    ThetaBeta
        If a channel, the age or enough clean data is lacking, ``value`` is NaN and ``status``
        says why. That, or any flag, also gives a `SpectralWarning`.
    """
    settings = {"age": age, "iaf": iaf, "reference": reference, "line_freq": line_freq}
    result = measure(raw, settings | {"tmin": tmin, "tmax": tmax, "min_seconds": min_seconds})
    if result.status != OK:
        warn(f"No theta/beta value: {result.status}.")
    elif result.flags:
        warn(f"Theta/beta is flagged: {result.flags}.")
    return result


def measure(raw: mne.io.BaseRaw, settings: dict[str, Any]) -> ThetaBeta:
    """Return `theta_beta` for all of its keywords, with no warning."""
    if not isinstance(raw, mne.io.BaseRaw):
        raise TypeError(f"raw must be an MNE Raw, got {type(raw).__name__}.")
    settings = check_settings(settings)
    require("pyriemann", "clean")
    first, last = sample_range(raw.n_times, raw.info["sfreq"], settings["tmin"], settings["tmax"])
    # What is learnt before a step fails stays in the result.
    known: dict[str, Any] = {"total_seconds": (last - first) / raw.info["sfreq"]}
    flags: list[str] = []
    try:
        _follow_recipe(raw, settings, known, flags)
        status = OK
    except NoValue as reason:
        status = str(reason)
    return ThetaBeta(status=status, flags=", ".join(flags), settings=settings, **known)


def _follow_recipe(
    raw: mne.io.BaseRaw, settings: dict[str, Any], known: dict[str, Any], flags: list[str]
) -> None:
    sfreq, least = raw.info["sfreq"], settings["min_seconds"]
    passband = get_passband(raw)
    _check_passband(passband, ALPHA_RANGE[0], ALPHA_RANGE[1] + BETA[1] - 2)
    whole = [[span] for span in clean_spans(raw, settings["tmin"], settings["tmax"])]
    spans = [span for (span,) in _long_enough(whole, sfreq, least, "bad spans and joins", known)]
    line_freq = settings["line_freq"] or raw.info["line_freq"]
    prepared = prepare(raw, spans, line_freq=line_freq, reference=settings["reference"])
    known["reference"] = prepared.reference
    flags += prepared.flags

    runs = clean_runs(prepared, spans, sfreq)
    runs = _long_enough(runs, sfreq, least, "artefacts", known)
    kept = [run for span in runs for run in span]
    fine = _spectra(prepared.data[: len(NEEDED)], kept, sfreq, passband)
    known["spectrum"] = pd.DataFrame(fine.power.T, columns=NEEDED)
    known["spectrum"].insert(0, "freq", fine.freqs)
    flags += _doubts(raw, kept, fine, known)
    coarse = replace(fine, freqs=fine.freqs[::_PADDING], power=fine.power[:, ::_PADDING])
    fit = fit_aperiodic(coarse, verbose="error")

    iaf, source = settings["iaf"], "given"
    if iaf is None:
        background = np.exp(np.interp(fine.freqs, fit.freqs, np.log(fit.get_data("aperiodic")[2])))
        iaf = alpha_peak(fine.freqs, fine.power[2], background, known["clean_seconds"])
        source = "peak"
    if np.isnan(iaf):
        if settings["age"] is None:
            raise NoValue("no alpha peak at Pz, and no age to estimate it from")
        iaf, source = alpha_by_age(settings["age"]), "age"
        flags.append("no alpha peak at Pz: alpha frequency estimated from age")
    known |= {"iaf": iaf, "iaf_source": source}
    theta, beta = individual_bands(iaf)
    _check_passband(fine.passband, iaf + THETA[0], iaf + BETA[1])

    course = running_ratio(prepared.data, runs, sfreq, theta, beta)
    medians = course[list(CHANNELS)].median().to_numpy()
    best = int(medians.argmax())
    common: dict[str, Any] = {"transform": "sqrt", "verbose": "error"}
    spectral = np.asarray(band_ratio(fine, theta, beta, measure="integral", **common))
    known |= {
        "value": float(np.sqrt(medians[best])),
        "channel": CHANNELS[best],
        "time_course": course,
        "spectral": float(spectral[:2].max()),
        "exponent": float(fit.exponent[best]),
    }
    if fit.status[best] == OK and fit.freqs[0] <= theta[0] and beta[1] <= fit.freqs[-1]:
        corrected = band_ratio(coarse, theta, beta, correction="divide", fit=fit, **common)
        known["corrected"] = float(np.asarray(corrected)[best])
        if "poor_fit" in fit.flags[best]:
            flags.append("the corrected value rests on a poor aperiodic fit")
    else:
        flags.append("no corrected value: the aperiodic fit does not cover the bands")


def _long_enough(
    runs: list[list[Span]], sfreq: float, least: float, cause: str, known: dict[str, Any]
) -> list[list[Span]]:
    """Return the spans whose runs hold one average of 32 epochs, if they make up enough time."""
    runs = [span for span in runs if sum(len(epoch_starts(r, sfreq)) for r in span) >= N_EPOCHS]
    seconds = sum(stop - start for span in runs for start, stop in span) / sfreq
    if seconds < least or cause == "artefacts":
        known["clean_seconds"] = seconds
    if seconds < least:
        raise NoValue(
            f"too little clean data: {seconds:.1f} of {known['total_seconds']:.1f} s left after "
            f"{cause}, and {least:g} s are needed"
        )
    return runs


def _spectra(
    data: Floats, runs: list[Span], sfreq: float, passband: tuple[float, float]
) -> ChannelSpectra:
    sites = mne.io.RawArray(data, mne.create_info(list(NEEDED), sfreq, "eeg"), verbose="error")
    size = round(EPOCH_SECONDS * sfreq)
    # Windows overlap widely so that short runs count evenly, as they do in the time domain.
    welch = Welch(size / sfreq, overlap=0.75, pad_to=_PADDING * size / sfreq)
    spectra = get_spectra(sites, spans=runs, welch=welch)
    seen = spectra.passband
    passband = (max(passband[0], seen[0]), min(passband[1], seen[1]))
    _check_passband(passband, ALPHA_RANGE[0], ALPHA_RANGE[0] + BETA[1])
    return replace(spectra, passband=passband, signal=None)


def _check_passband(passband: tuple[float, float], low: float, high: float) -> None:
    if passband[0] > low or passband[1] < high:
        raise NoValue(
            f"the passband of {passband[0]:.3g}-{passband[1]:.3g} Hz does not cover "
            f"{low:.3g}-{high:.3g} Hz"
        )


def _doubts(
    raw: mne.io.BaseRaw, runs: list[Span], spectra: ChannelSpectra, known: dict[str, Any]
) -> list[str]:
    doubts = []
    if known["clean_seconds"] < known["total_seconds"] / 4:
        doubts.append("under a quarter of the recording is clean")
    # Rejection is relative to the recording itself, and cannot see what is there throughout.
    if np.sqrt(spectra.power[:2].sum(axis=1).max() * spectra.freqs[1]) > _LARGE_RMS:
        doubts.append("amplitudes too large for EEG: lasting artefact or data not in volts")
    marks = raw.annotations
    starts = (marks.onset - raw.first_time) * raw.info["sfreq"]
    stops = starts + marks.duration * raw.info["sfreq"]
    for start, stop, text in zip(starts, stops, marks.description, strict=True):
        if _EYES_CLOSED.search(text) and start < runs[-1][1] and stop >= runs[0][0]:
            # A mark with no length starts a state, which bad spans around it do not end.
            if start == stop or any(start < last and stop > first for first, last in runs):
                return [*doubts, "includes eyes-closed data (the paper used eyes open)"]
    return doubts


def check_settings(settings: dict[str, Any]) -> dict[str, Any]:
    """Return the keywords of `theta_beta` with a missing age as None; refuse wrong ones."""
    settings = dict(settings)
    if np.ndim(settings["age"]) == 0 and pd.isna(settings["age"]):
        settings["age"] = None
    for name, (low, high, unit) in _LIMITS.items():
        value = settings[name]
        if value is None and name != "min_seconds":
            continue
        if not isinstance(value, Real) or not low <= float(value) <= high:
            raise ValueError(f"{name}={value!r} must be a number from {low} to {high} {unit}.")
        settings[name] = float(value)
    if not isinstance(settings["reference"], str | None) or settings["reference"] == "average":
        raise ValueError(
            f"reference={settings['reference']!r} must be 'mastoid', one channel's name or None. "
            "For any other, call raw.set_eeg_reference first and pass reference=None."
        )
    return settings
