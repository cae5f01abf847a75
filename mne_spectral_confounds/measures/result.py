"""What all results share: a labelled row a spectrum, each with a status and flags."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from html import escape
from typing import TYPE_CHECKING, Any, Self

import mne
import numpy as np
from numpy.typing import NDArray

from spectral_common.checks import check_choice
from spectral_common.warning import warn
from spectral_common.wording import counted, listing, series
from spectral_decomposers.contract import OK, Floats

from ..signals.channels.picking import channel_types, pick_channels
from ..signals.events.axes import CONDITION, ResultAxes
from ..signals.spectra import sources
from .indexing import find_entries

if TYPE_CHECKING:
    import pandas as pd

Flags = Mapping[str, NDArray[np.bool_]]

# Only the statuses whose names do not explain themselves.
_STATUS_MEANINGS = {
    "non_finite": "the data hold NaN or infinity",
    "no_channel": "the region has no usable channel",
    "edge_of_data": "at these times the wavelets run off the data",
    "band_outside_range": "the individual band reaches beyond the spectrum or the fit",
}
FLAG_MEANINGS = {
    "outside_passband": "the range reaches past a filter's edge, which bends the spectrum; "
    "narrow it to the passband",
    "line_noise": "mains noise lies inside the range; lower fmax, or leave it out with ignore",
    "notch": "a notch filter lies inside the range; lower fmax, or leave it out with ignore",
    "noise_floor": "the spectrum levels off at the top of the range, which lowers the exponent; "
    "for amplifier noise use method='robust', which needs the spectrum up to 70 Hz or more; for "
    "muscle, clean the recording; a lower fmax helps a little with both",
    "bent": "the spectrum bows above a straight line, as at a knee, so the exponent is only its "
    "average slope; for intracranial data, use method='fooof' or 'robust' with "
    "aperiodic_mode='knee', or fit above the knee; on the scalp, strong rhythms bow it too, and "
    "the straight line is far steadier than a knee",
    "broad_peak": "a bump over 10 Hz wide lies above alpha, and lowers the exponent if it reaches "
    "the top of the range; raise fmax beyond it, as far as the filters and mains allow",
    "multitaper_smoothing": "the multitaper spectrum, MNE's default for epochs, is smoothed over "
    "several Hz, which moves peaks and spills alpha into theta; use compute_psd('welch', "
    "window='hann'), or call this on the Epochs themselves",
    "coarse_spectrum": "the windows are too short to resolve these bands or peaks; use windows of "
    "2 s (n_fft=2 * sfreq, or longer epochs), or call this on the Raw itself",
    "leakage": "the spectrum is so steep that its taper leaks slow activity into the top of the "
    "range, which lowers the exponent; use compute_psd('welch', window='hann'), or call this on "
    "the Raw or Epochs themselves",
    "looks_like_decibels": "the values look like decibels or another logarithm, not like power; "
    "state their scale with unit='dB', 'log10' or 'linear'",
    "floor_not_measured": "the noise floor is read above both 66 Hz and the fitted range, and the "
    "spectrum ends or is filtered there, so little or none was taken off; keep the high "
    "frequencies if the recording has them",
    "estimates_disagree": "the two estimates of the exponent by the robust method of version 0.1 "
    "differed by over 0.5; fit again",
    "edge_on_peak": "an edge of the range cuts through a peak, which tilts the fit; move the edge",
    "implausible_amplitude": "the amplitudes cannot be in volts or tesla, as MNE assumes, so "
    "offsets and powers are wrong, though exponents and ratios are not; multiply data in "
    "microvolts by 1e-6, and only once",
    "other_data": "the fit or recording that was passed as fit= or inst= does not match this "
    "spectrum; pass one that comes from the same data",
    "multitaper_offset": "MNE's multitaper spectra are sfreq times the density unless "
    "normalization='full', so offsets and powers may be too high by that factor",
    "weak_peak": "the peak or the periodic power is no higher than the spectrum's scatter, "
    "and may be noise; use more data, a higher min_peak_height or select='bic'",
    "narrow_passband": "the stated filters leave out much of 2-40 Hz, so the exponent describes a "
    "narrow range; if those filters belong to other channels, as in many EDF files, give fmin and "
    "fmax",
    "step_in_epoch": "the channels jump together within some epochs, as when an amplifier "
    "restarts, which steepens their spectra; drop those epochs",
    "projectors_not_applied": "the spectrum was computed without the recording's projectors; use "
    "compute_psd(proj=True), or pass proj=False if you meant to leave them out",
    "short_wavelets": "the wavelets at low frequencies are too short to measure a 1/f spectrum, "
    "so a default range leaves them out; use n_cycles=3 or more, and 5 or more for multitaper",
    "wavelet_smoothing": "the wavelets blur the spectrum, which moves peaks up by half a hertz or "
    "more and spills them into neighbouring bands; use more cycles",
    "unknown_wavelets": "this power does not say which wavelets made it, so their scaling, "
    "smoothing and edge effects are still in it; use compute_tfr after importing this package",
    "unknown_filters": "the filters that the recording's header and sidecars state are not known, "
    "so the range may reach past one; call this on the Raw itself, or mend the sidecar that the "
    "notes name",
    "poor_fit": "the model follows the spectrum poorly (R² is below 0.8)",
    "few_windows": "the spectrum is noisy, since it rests on fewer than 5 windows",
    "marked_bad": "the channel is marked bad but was asked for",
    "gap_in_band": "part of the band has no frequency bins, or was ignored in the fit",
    "knee_not_identified": "the data do not show a knee inside the range, so the knee and the "
    "exponent beside it cannot be interpreted; use aperiodic_mode='fixed', or a wider range",
    "knee_misfit": "the spectrum goes on rising below the fitted knee, where the model is level, "
    "so it has two slopes or its rhythms passed for a knee; use aperiodic_mode='fixed', on one "
    "side of the bend if there is one",
    "aperiodic_above_total": "a strong peak has leaked into IRASA's background, so corrected "
    "powers beside it are too low",
    "few_long_windows": "the data are too short to hold IRASA's longest window three times",
    "not_converged": "the fit did not settle on one solution",
    **{
        f"{name}_at_bound": f"alpha-bell's {name} has reached the limit of what the fit allows"
        for name in ("amplitude", "centre", "width", "beta")
    },
}
# Real recordings have a few rows like this. When most are, the call itself is at fault.
SERIOUS_FLAGS = (
    "outside_passband",
    "line_noise",
    "notch",
    "noise_floor",
    "edge_on_peak",
    "implausible_amplitude",
    "other_data",
    "weak_peak",
    "bent",
    "knee_not_identified",
    "multitaper_smoothing",
    "coarse_spectrum",
    "leakage",
    "looks_like_decibels",
    "narrow_passband",
    "step_in_epoch",
    "projectors_not_applied",
    "short_wavelets",
    "wavelet_smoothing",
    "unknown_wavelets",
)
# The flags of a spectrum itself, which hold whichever way it is then measured.
SIGNAL_FLAGS = (
    "implausible_amplitude",
    "multitaper_offset",
    "few_windows",
    "marked_bad",
    "looks_like_decibels",
    "step_in_epoch",
    "projectors_not_applied",
    "short_wavelets",
    "wavelet_smoothing",
    "unknown_wavelets",
    "unknown_filters",
)
# Beyond this many windows or trials, a spectrum's scatter hardly moves a fit.
_PLENTY = 100
_LEVELS = ("debug", "info", "warning", "error", "critical")


def flag_text(flags: Flags, shape: tuple[int, ...]) -> NDArray[Any]:
    """Return the names of each row's raised flags, joined by commas."""
    names = [name for name in sorted(flags) if flags[name].any()]
    codes = np.zeros(shape, np.uint64)
    for bit, name in enumerate(names):
        codes |= flags[name].astype(np.uint64) << np.uint64(bit)
    unique, inverse = np.unique(codes, return_inverse=True)
    texts = [",".join(n for bit, n in enumerate(names) if int(code) >> bit & 1) for code in unique]
    return np.array(texts, dtype=object)[inverse].reshape(shape)


def _explain_status(status: str) -> str:
    return f"{status} ({_STATUS_MEANINGS[status]})" if status in _STATUS_MEANINGS else status


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """Return a view that cannot be written to."""
    view = array.view()
    view.flags.writeable = False
    return view


def is_quiet(verbose: bool | str | int | None) -> bool:
    """Return whether ``verbose``, read as in MNE, asks for no warnings."""
    if isinstance(verbose, str):
        check_choice("verbose", verbose.lower(), _LEVELS)
        return verbose.lower() in _LEVELS[3:]
    return verbose is not None and verbose >= 40


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SpectralResult(ABC):
    """Base of results shaped ([n_conditions or n_epochs,] [n_times,] n_channels)."""

    info: mne.Info
    selection: NDArray[np.intp] | None
    _status: NDArray[Any]
    _flags: Flags
    _axes: ResultAxes = field(default_factory=ResultAxes)

    @property
    def ch_names(self) -> list[str]:
        """The channels, under the user's own labels."""
        return list(self.info["ch_names"])

    @property
    def conditions(self) -> list[str] | None:
        """The name of each condition, or the condition of each epoch."""
        return self._axes.conditions

    @property
    def times(self) -> Floats | None:
        """The times in seconds, if there is a result at each."""
        return None if self._axes.times is None else read_only(self._axes.times)

    @property
    def metadata(self) -> "pd.DataFrame | None":
        """One row a condition, with its ``n_trials`` and ``clean_seconds``, or one an epoch."""
        import pandas as pd

        columns = {name: values.flatten() for name, values in self._axes.columns.items()}
        return pd.DataFrame(columns, index=self.selection) if columns else None

    @property
    def status(self) -> NDArray[Any]:
        """``"ok"``, or why that row is NaN."""
        return read_only(self._status)

    @property
    def flags(self) -> NDArray[Any]:
        """Quality warnings on rows that keep their numbers, as comma-separated text."""
        ok = self._status == OK
        return read_only(flag_text({k: v & ok for k, v in self._flags.items()}, ok.shape))

    @property
    @abstractmethod
    def settings(self) -> dict[str, Any]:
        """The options that were used."""

    @abstractmethod
    def to_data_frame(self) -> "pd.DataFrame":
        """Return one row a channel, or an epoch and channel."""

    def pick(self, picks: Any, exclude: Any = ()) -> Self:
        """Return a result of only these channels, by type, name or index. This one is unchanged."""
        channels = pick_channels(self.info, picks, exclude)
        info = mne.pick_info(self.info, channels, verbose="error")
        return self._take(np.s_[..., channels], info=info)

    def crop(self, tmin: float | None = None, tmax: float | None = None) -> Self:
        """Return a result of only these times in seconds, both included. This one is unchanged."""
        if (times := self.times) is None:
            raise ValueError("This result has no times. Pass tmin and tmax when you measure.")
        low, high = times[0] if tmin is None else tmin, times[-1] if tmax is None else tmax
        if not (kept := (times >= low - 1e-9) & (times <= high + 1e-9)).any():
            raise ValueError(
                f"tmin={tmin} and tmax={tmax} hold none of the times, {times[0]:g} to "
                f"{times[-1]:g} s."
            )
        return self._take(np.s_[..., kept, :], _axes=replace(self._axes, times=times[kept]))

    def _entries(self, key: Any) -> Self:
        """Return the conditions or epochs that a name, a query or positions ask for."""
        if self.selection is None and not self._axes.has_condition_axis:
            if isinstance(key, str) and [key] == self.conditions:
                return self
            raise KeyError(f"There are no conditions to take {key!r} from. Measure with by=.")
        index = find_entries(self._axes, len(self._status), key)
        selection = None
        if self.selection is not None:  # one epoch keeps its axis, as in MNE
            index = np.atleast_1d(index)
            selection = self.selection[index]
        return self._take(index, selection=selection, _axes=self._axes.take(index))

    def _take(self, index: Any, **labels: Any) -> Self:
        shape = self._status.shape
        rows = np.arange(self._status.size).reshape(shape)[index]
        flags = {name: np.broadcast_to(flag, shape)[index] for name, flag in self._flags.items()}
        numbers = self._numbers(rows)
        return replace(self, _status=self._status[index], _flags=flags, **labels, **numbers)

    @abstractmethod
    def _numbers(self, rows: NDArray[np.intp]) -> dict[str, Any]:
        """Return the subclass's own members for these flat rows, in their shape."""

    def _source_estimate(
        self, values: Floats, labels: "Sequence[mne.Label] | None", subject: str | None
    ) -> Any:
        if values.ndim > 1 + (self.times is not None):
            raise ValueError(
                "A source estimate holds one condition. Choose it first, as in fit['target'], "
                "or average epochs with by=."
            )
        by_time = np.atleast_2d(values).T.copy()
        return sources.to_source_estimate(by_time, self.ch_names, self.times, labels, subject)

    @abstractmethod
    def _headline(self) -> list[str]:
        """Return what was measured and its typical value, a line each."""

    def _positions(self, rows: NDArray[np.intp] | None) -> tuple[NDArray[np.intp], ...]:
        """Return the condition or epoch, the time and the channel of these flat rows, or of all."""
        rows = np.arange(self._status.size) if rows is None else rows
        rest, channels = np.divmod(rows, self._status.shape[-1])
        return *np.divmod(rest, 1 if self.times is None else len(self.times)), channels

    def _labels(self, rows: NDArray[np.intp] | None = None) -> dict[str, NDArray[Any]]:
        """Return what tells these flat rows apart, or all of them."""
        entries, times, channels = self._positions(rows)
        labels: dict[str, NDArray[Any]] = {}
        if self.selection is not None:
            labels["epoch"] = self.selection[entries]
        if self._axes.by_condition:
            labels[CONDITION] = self._axes.columns[CONDITION].ravel()[entries]
        if self.times is not None:
            labels["time"] = self.times[times]
        return {**labels, "ch_name": np.array(self.ch_names, dtype=object)[channels]}

    def _table(
        self, values: Mapping[str, Any], rows: NDArray[np.intp] | None = None
    ) -> "pd.DataFrame":
        """Return the values of these flat rows between their labels and their metadata."""
        import pandas as pd

        entries, _, channels = self._positions(rows)
        types = np.array(channel_types(self.info), dtype=object)
        table = {**self._labels(rows), **values, "ch_type": types[channels]}
        for name, column in self._axes.columns.items():
            taken = name in table and name != CONDITION
            table[f"metadata_{name}" if taken else name] = column.ravel()[entries]
        return pd.DataFrame(table)

    def _extent(self) -> str:
        words = ["condition"] if self._axes.has_condition_axis else []
        if self.selection is not None:
            words.append("epoch")
        if self.times is not None:
            words.append("time")
        counts = zip(self._status.shape, [*words, "channel"], strict=True)
        return " x ".join(counted(count, word) for count, word in counts)

    def _amounts(self) -> list[str]:
        """Return a line that says how much data each condition has."""
        columns = self._axes.columns
        if not self._axes.by_condition:
            return []
        name, unit = ("n_trials", "trials") if "n_trials" in columns else ("clean_seconds", "s")
        each = zip(columns[CONDITION].ravel(), columns[name].ravel(), strict=True)
        return [f"Conditions: {listing(f'{label} ({count:.0f} {unit})' for label, count in each)}."]

    def _unequal_amounts(self) -> list[str]:
        """Return a caution if fits are compared of which one has far less data, and not plenty."""
        columns = self._axes.columns
        if not (self._axes.has_condition_axis and fit_settings(self)):
            return []
        unit = "windows" if "n_windows" in columns else "trials"
        has_values = (self._status == OK).reshape(len(self._status), -1).any(axis=1)
        counts, names = columns[f"n_{unit}"][has_values], columns[CONDITION][has_values]
        if not len(counts) or counts.min() >= min(_PLENTY, counts.max() / 2):
            return []
        remedy = "equalize_event_counts" if "n_trials" in columns else "annotations of equal length"
        return [
            f"The conditions have unequal amounts of data: {names[counts.argmin()]} has "
            f"{counts.min()} {unit} and {names[counts.argmax()]} {counts.max()}. A noisier "
            "spectrum gets a lower background and more peaks, which biases a comparison; check "
            f"it with {remedy}."
        ]

    def _problems(self, *, serious_only: bool = False) -> list[str]:
        ok = self._status == OK

        def where(mask: NDArray[np.bool_]) -> str:
            channels = np.flatnonzero(mask.reshape(-1, mask.shape[-1]).any(axis=0))
            names = listing([self.info["ch_names"][index] for index in channels], 4)
            if self._axes.has_condition_axis:
                hit = mask.reshape(len(mask), -1).any(axis=1)
                names += f" in {listing(self._axes.columns[CONDITION][hit], 4)}"
            return f"{mask.sum()} of {mask.size} ({names})"

        lines = [
            f"No value for {where(self._status == reason)}: {_explain_status(reason)}."
            for reason in Counter(self._status[~ok])
        ]
        for name, raised in self._flags.items():
            raised = raised & ok
            groups = len(ok) if self._axes.has_condition_axis else 1
            hit, fitted = (mask.reshape(groups, -1).sum(axis=1) for mask in (raised, ok))
            serious = name in SERIOUS_FLAGS and (hit >= np.maximum(fitted / 2, 1)).any()
            if raised.any() and (serious or not serious_only):
                lines.append(f"Flag {name} on {where(raised)}{self._meaning(name)}.")
        return lines + self._unequal_amounts()

    def _meaning(self, flag: str) -> str:
        """Return what a flag means, and for mains noise the frequencies to leave out."""
        if not (lines := self.settings.get("mains", {}).get(flag)):
            return f": {FLAG_MEANINGS[flag]}" if flag in FLAG_MEANINGS else ""
        what = "mains noise" if flag == "line_noise" else "a notch filter"
        found = f": {what} lies at {series([str(line) for line in lines])} Hz; "
        intervals = [(line - 3, line + 3) for line in lines]
        if "ignore" in self.settings:
            return f"{found}leave it out with ignore={intervals}"
        return f"{found}keep the bands clear of it, or correct by a fit with ignore={intervals}"

    def _warn(self) -> None:
        if problems := self._problems(serious_only=True):
            warn(" ".join([f"{self._headline()[0]}.", *problems]))

    def __repr__(self) -> str:
        title, *lines = self._headline()
        return "\n  ".join([f"<{title} | {self._extent()}>", *lines, *self._problems()])

    def _repr_html_(self) -> str:
        title, *lines = self._headline()
        items = "".join(f"<li>{escape(line)}</li>" for line in [*lines, *self._problems()])
        table = self.to_data_frame().to_html(
            index=False, max_rows=20, border=0, na_rep="n/a", float_format="{:.4g}".format
        )
        return f"<p><b>{escape(title)}</b>, {self._extent()}</p><ul>{items}</ul>{table}"


def fit_settings(result: Any) -> dict[str, Any] | None:
    """Return the settings of the fit that a result is, or rests on."""
    settings = result.settings
    return settings if "method_settings" in settings else settings.get("fit")


def is_earlier_robust(settings: Mapping[str, Any]) -> bool:
    """Return whether a fit is by the robust method of version 0.1, which was a different model."""
    return settings["method"] == "robust" and bool(settings["method_settings"].get("estimator"))


def typical(values: NDArray[np.float64]) -> str:
    """Return the median and range of the finite values, as text."""
    finite = values[np.isfinite(values)]
    if len(finite) < 2:
        return f"{finite[0]:.3g}" if len(finite) else "none"
    return f"median {np.median(finite):.3g} ({finite.min():.3g} to {finite.max():.3g})"
