"""Filter, repair and re-reference a recording (Bussalb et al., 2.2), 10 s at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import mne
import numpy as np

from spectral_decomposers.contract import Floats

from ....signals.segments import Range
from ...marker import AS_RECORDED, NoValue, line_frequencies
from .bad_windows import ChannelWatch, window_variance
from .sites import NEEDED, find_sites

HIGHPASS = 0.5  # Hz, first order
STOP_HALF_WIDTH = 3.0  # Hz, third order
WINDOW_SECONDS = 10.0


@dataclass(frozen=True)
class Prepared:
    """The signals at the sites, (n_sites, n_times); NaN outside the spans and where unknown."""

    data: Floats
    names: tuple[str, ...]
    reference: str
    flags: tuple[str, ...]


def prepare(
    raw: mne.io.BaseRaw, spans: list[Range], *, line_freq: float | None, reference: str | None
) -> Prepared:
    """Return the filtered signals at the paper's sites, with bad channels interpolated."""
    sites = find_sites(raw.info, reference)
    sfreq, n_sites = raw.info["sfreq"], len(sites.names)
    marked = np.array([raw.ch_names[pick] in raw.info["bads"] for pick in sites.picks])
    watch = ChannelWatch(len(sites.picks))
    data = np.full((n_sites, raw.n_times), np.nan)
    mastoid = np.full(raw.n_times, np.nan)
    dead_share, bad_share = np.zeros((2, len(sites.picks)))
    repaired_share = np.zeros(n_sites)
    total = sum(stop - start for start, stop in spans)

    for samples, window, constant in _filtered_windows(raw, sites.picks, spans, line_freq):
        variance = np.where(constant, 0, window_variance(window, sfreq))
        dead, deviant = watch.judge(variance, marked | np.isnan(window[:, -1]))
        bad, share = dead | deviant, window.shape[1] / total
        dead_share += share * (dead & ~marked)
        bad_share += share * bad
        if sites.reference is not None and not dead[sites.reference]:
            mastoid[samples] = window[sites.reference]
        if sites.rows is None:
            replace = np.ones(n_sites, dtype=bool)
        else:
            data[:, samples] = window[sites.rows]
            data[dead[sites.rows], samples] = np.nan
            replace = bad[sites.rows]
        if replace.any() and (weights := sites.spline(bad)) is not None:
            data[replace, samples] = weights[np.ix_(replace, ~bad)] @ window[~bad]
            repaired_share += share * replace

    flags, used = [], AS_RECORDED
    if sites.reference is not None:
        label = raw.ch_names[sites.picks[sites.reference]]
        if bad_share[sites.reference] <= 0.5:
            data -= mastoid
            used = label
        elif raw.get_data([label], *spans[0]).any():  # if zero, it is the reference already
            if reference != "mastoid":
                raise NoValue(f"reference channel {label} is bad")
            flags.append(f"{label} is bad and was not used as the reference")
    if sites.rows is not None:
        for name, row, repaired in zip(NEEDED, sites.rows, repaired_share, strict=False):
            # A site that is flat throughout may be the reference. Its neighbours give its signal
            # against a mastoid, but not against itself.
            if dead_share[row] > 0.999 and used == AS_RECORDED:
                raise NoValue(f"{name} is flat or empty (if it is the reference, re-reference)")
            if repaired:
                flags.append(f"{name} interpolated for {repaired:.0%} of the time")
            elif bad_share[row]:
                flags.append(f"{name} bad for {bad_share[row]:.0%} of the time")

    keep = np.isfinite(data).sum(axis=1) >= total / 2
    if lost := [name for name, kept in zip(NEEDED, keep, strict=False) if not kept]:
        raise NoValue(f"{', '.join(lost)} bad, with too few good channels to interpolate from")
    names = tuple(name for name, kept in zip(sites.names, keep, strict=True) if kept)
    return Prepared(data if keep.all() else data[keep], names, used, tuple(flags))


def _filtered_windows(
    raw: mne.io.BaseRaw, picks: list[int], spans: list[Range], line_freq: float | None
) -> Iterator[tuple[slice, Floats, Floats]]:
    """Yield each window's samples, its filtered signals, and which channels are constant in it."""
    from scipy.signal import sosfilt, sosfilt_zi

    sos = _filter(raw.info["sfreq"], line_freq)
    settled = sosfilt_zi(sos)[:, np.newaxis]
    for first, last in spans:
        n_windows = max(1, round((last - first) / raw.info["sfreq"] / WINDOW_SECONDS))
        state = np.full((len(sos), len(picks), 2), np.nan)
        for start, stop in pairwise(np.linspace(first, last, n_windows + 1).astype(int).tolist()):
            window = raw.get_data(picks, start, stop)
            window[np.isinf(window)] = np.nan
            # The filters start afresh at a span's start and after missing samples.
            fresh = np.isnan(state).any(axis=(0, 2))
            state[:, fresh] = settled * window[fresh, :1]
            filtered, state = sosfilt(sos, window, zi=state)
            yield slice(start, stop), filtered, np.ptp(window, axis=1) == 0


def _filter(sfreq: float, line_freq: float | None) -> Floats:
    from scipy.signal import butter

    parts = [butter(1, HIGHPASS, "highpass", fs=sfreq, output="sos")]
    for freq in line_frequencies(line_freq):
        low, high = freq - STOP_HALF_WIDTH, freq + STOP_HALF_WIDTH
        if high < sfreq / 2:
            parts.append(butter(3, (low, high), "bandstop", fs=sfreq, output="sos"))
        elif low < sfreq / 2:
            parts.append(butter(3, low, "lowpass", fs=sfreq, output="sos"))
    return np.vstack(parts)
