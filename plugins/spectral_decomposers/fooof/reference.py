"""FOOOF through the ``fooof`` package, with its results put into our conventions."""

import threading
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..contract import OK, Decomposition, Floats, Spectra

_SETTINGS = ("peak_width_limits", "max_n_peaks", "min_peak_height", "peak_threshold")

# fooof changes the warning filters, which all threads share, on import and in every fit.
_FILTERS = threading.Lock()


def fit_with_fooof(spectra: Spectra, settings: Mapping[str, Any]) -> Decomposition:
    """Fit each row with the package, given the settings of `Fooof`.

    A negative knee has no frequency and may have no power at 1 Hz. Such a row gets fooof's fit
    without a knee, and a knee of 0 Hz.
    """
    bent = settings["aperiodic_mode"] == "knee"
    n_rows = len(spectra.power)
    exponent, offset, knee, r_squared = np.full((4, n_rows), np.nan)
    status = np.full(n_rows, "fit_failed", dtype=object)
    peaks, peak_rows = [np.empty((0, 4))], []
    with _FILTERS, warnings.catch_warnings(record=True), np.errstate(all="ignore"):
        import fooof

        warnings.simplefilter("ignore")

        def fit(power: Floats, mode: str) -> Any:
            keywords = {name: settings[name] for name in _SETTINGS}
            model = fooof.FOOOF(**keywords, aperiodic_mode=mode, verbose=False)
            model.set_check_modes(check_freqs=False)
            try:
                model.fit(spectra.freqs, power)
            except (ValueError, fooof.core.errors.FOOOFError):
                return None
            return model if model.has_model else None

        for row, power in enumerate(spectra.power):
            model = fit(power, settings["aperiodic_mode"])
            if bent and model is not None and min(model.aperiodic_params_[1:]) <= 0:
                model = fit(power, "fixed")
            if model is None:
                continue
            level, *bend, exponent[row] = model.aperiodic_params_
            offset[row] = level - np.log10(1 + sum(bend))
            knee[row] = bend[0] ** (1 / exponent[row]) if bend else 0.0
            r_squared[row], status[row] = model.r_squared_, OK
            peaks.append(np.column_stack([model.peak_params_, model.gaussian_params_[:, 1]]))
            peak_rows += [row] * model.n_peaks_
    return Decomposition(
        exponent=exponent,
        offset=offset,
        knee=knee if bent else None,
        r_squared=r_squared,
        peaks=np.concatenate(peaks),
        peak_rows=np.array(peak_rows, np.intp),
        status=status,
    )
