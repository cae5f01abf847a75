"""From a state's segments to its rows: the fitted parameters, and the plain amplitudes."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from spectral_decomposers.contract import OK, Decomposer, Floats
from spectral_sem.latent.builders import SPECTRUM_BINS

from ....measures.alpha_peak import AlphaRule
from ....measures.aperiodic import fit_aperiodic
from ....measures.bands import covers, in_band
from ....measures.fit import AperiodicFit
from ....measures.flags import flag_text
from ....signals.errors import TooLittleData
from ....signals.spectra.channel_spectra import ChannelSpectra

SCALP = "scalp"
ALPHA_BAND = (8.0, 12.0)
NUMBERS = ("offset", "exponent", "alpha", "alpha_paper", "r_squared", "fmin", "fmax")
FREQS = np.arange(1, 40.25, 0.5)

PAPERS_PEAK = AlphaRule(7.0, 13.0, nearest=11.0)


def stacked(segments: Sequence[ChannelSpectra]) -> ChannelSpectra:
    """Return the segments' spectra as the epochs of one."""
    return replace(
        segments[0],
        power=np.stack([segment.power for segment in segments]),
        status=np.stack([segment.status for segment in segments]),
        selection=np.arange(len(segments)),
        signal=None,
    )


def scalp_average(spectra: ChannelSpectra) -> ChannelSpectra:
    """Return the spectra whose amplitude is the mean of the usable electrodes' amplitudes."""
    mean = replace(spectra, power=np.sqrt(spectra.power)).channel_mean(SCALP)
    return replace(mean, power=mean.power**2)


def _alpha_mean(fit: AperiodicFit, values: Floats) -> Floats:
    return values[..., in_band(fit.freqs, *ALPHA_BAND)].mean(axis=-1)


def _papers_alpha(fit: AperiodicFit) -> Floats:
    """Return the bell's height, IRASA's amplitude, or the log10 height of a peak near 11 Hz."""
    method = fit.settings["method"]
    if method == "alphabell":
        return fit.extras["A"]
    if method == "irasa":
        return _alpha_mean(fit, fit.get_data("total") ** 0.5 - fit.get_data("aperiodic") ** 0.5)
    return PAPERS_PEAK.in_fit(fit)[..., 1]


def _fitted(spectra: ChannelSpectra, method: Decomposer, **limits: Any) -> dict[str, Any]:
    """Return the columns of one fit, each shaped (segments, channels)."""
    shape = np.atleast_2d(spectra.status).shape
    try:
        fit = fit_aperiodic(spectra, method, verbose="error", **limits)
    except TooLittleData:
        found: dict[str, Any] = dict.fromkeys(NUMBERS, np.nan) | {
            "status": "too_little_unbroken_data",
            "flags": "",
        }
        return {name: np.full(shape, value) for name, value in found.items()}
    if not covers(fit.freqs, *ALPHA_BAND):
        raise ValueError(
            f"{method.name} was fitted over {fit.freqs[0]:g}-{fit.freqs[-1]:g} Hz, which does not "
            "hold alpha (8-12 Hz). Widen fmin and fmax, or use data filtered more widely."
        )
    # Powers add, so a difference of amplitudes would shrink as the background grows.
    excess = _alpha_mean(fit, fit.get_data("periodic"))
    alpha = np.sign(excess) * np.sqrt(np.abs(excess))
    values = fit.offset, fit.exponent, alpha, _papers_alpha(fit), fit.r_squared
    found = dict(zip(NUMBERS, (*values, *fit.freqs[[0, -1]]), strict=True))
    found |= {"status": fit.status, "flags": fit.flags}
    return {name: np.broadcast_to(value, shape) for name, value in found.items()}


def _over_electrodes(columns: dict[str, Any]) -> dict[str, Any]:
    """Return the mean of the electrodes' fits, with the flags that half of them or more have."""
    ok = columns["status"] == OK
    mean = {name: pd.DataFrame(columns[name]).mean(axis=1).to_numpy() for name in NUMBERS}
    counts = [Counter(",".join(row).split(",")) for row in columns["flags"]]
    mean["status"] = np.where(ok.any(axis=1), OK, columns["status"][:, 0])
    mean["flags"] = np.array(
        [
            ",".join(flag for flag in sorted(count) if flag and 2 * count[flag] >= n)
            for count, n in zip(counts, ok.sum(axis=1), strict=True)
        ]
    )
    return {name: values[:, np.newaxis] for name, values in mean.items()}


def parameter_rows(
    segments: Sequence[ChannelSpectra], method: Decomposer, per_electrode: bool, **limits: Any
) -> pd.DataFrame:
    """Return one row a channel and segment, the scalp first."""
    if method.needs_signal:  # an average spectrum has no time series
        each = [_fitted(segment, method, **limits) for segment in segments]
        electrodes = {name: np.vstack([own[name] for own in each]) for name in each[0]}
        parts = [_over_electrodes(electrodes), electrodes][: 1 + per_electrode]
    else:
        spectra = stacked(segments)
        chosen = [scalp_average(spectra), spectra][: 1 + per_electrode]
        parts = [_fitted(own, method, **limits) for own in chosen]
    names = [SCALP, *segments[0].ch_names * per_electrode]
    return pd.DataFrame(
        {
            "method": method.name,
            "ch_name": np.repeat(names, len(segments)),
            "segment": np.tile(np.arange(len(segments)) + 1, len(names)),
            **{
                name: np.hstack([part[name] for part in parts]).T.ravel()
                for name in ("status", "flags", *NUMBERS)
            },
        }
    )


def amplitudes_of(spectra: ChannelSpectra) -> Floats:
    """Return amplitudes at `FREQS`, (segments, channels, freqs); NaN from Nyquist upward."""
    below = spectra.freqs < spectra.info["sfreq"] / 2
    amplitude = np.sqrt(np.where(spectra.status[..., np.newaxis] == OK, spectra.power, np.nan))
    return np.apply_along_axis(
        lambda row: np.interp(FREQS, spectra.freqs[below], row[below], right=np.nan), -1, amplitude
    )


def amplitude_rows(spectra: ChannelSpectra) -> pd.DataFrame:
    """Return one row a channel: total alpha in each segment, and the 22 bins over all segments."""
    amplitude = amplitudes_of(spectra)
    alpha = amplitude[..., in_band(FREQS, *ALPHA_BAND)].mean(axis=-1)
    mean, status = amplitude.mean(axis=0), spectra.pooled().status
    cut = spectra.passband[0] > FREQS[0] or spectra.passband[1] < FREQS[-1]
    flags = {**spectra.flags, "bins_outside_passband": np.full(len(status), cut)}
    return pd.DataFrame(
        {
            "ch_name": spectra.ch_names,
            "status": status,
            "flags": flag_text(flags, status.shape),
            **{f"alpha_total_{k}": values for k, values in enumerate(alpha, 1)},
            **{
                name: mean[:, in_band(FREQS, *edges)].mean(axis=-1)
                for name, edges in SPECTRUM_BINS.items()
            },
        }
    )
