"""The rows of the feature table that one fit gives."""

from typing import TYPE_CHECKING, Any

import numpy as np

from spectral_decomposers.contract import OK

from ..signals.container import ChannelSpectra
from .bands import BANDS
from .fit import PARAMETERS, AperiodicFit
from .ratios import BandOutsideRange, Recipe
from .rows import flag_text
from .sources import Source

if TYPE_CHECKING:
    import pandas as pd

RATIOS = {"tbr": ("theta", "beta"), "tar": ("theta", "alpha"), "abr": ("alpha", "beta")}

_DENSITY = "the spectrum's own (V^2/Hz for EEG)"


def _columns() -> dict[str, tuple[str, str]]:
    columns = {
        "ch_name": ("The channel, as the recording labels it", ""),
        "method": ("The decomposer", ""),
        "status": ("ok, or why the fit has no values", ""),
        "flags": ("Doubts about the row, and why single measures are missing", ""),
        "exponent": ("Exponent of aperiodic power; positive when power falls with frequency", ""),
        "offset": ("Aperiodic power at 1 Hz", f"log10 of {_DENSITY}"),
        "knee": ("Knee of the background; missing where none was fitted", "Hz"),
        "r_squared": ("Share of the variance of log10 power that the fit explains", ""),
    }
    for band, (low, high) in BANDS.items():
        edges = f"{low:g}-{high:g} Hz"
        peak = f"the highest peak found in {edges}, as far as that lies between fmin and fmax"
        columns |= {
            f"{band}_power": (f"Mean total power density in {edges}", _DENSITY),
            f"{band}_cf": (f"Centre of {peak}", "Hz"),
            f"{band}_pw": (f"Height above the background of {peak}", "log10"),
            f"{band}_bw": (f"Two standard deviations of {peak}", "Hz"),
        }
    for suffix, how in (("", ""), ("_corrected", ", each bin divided by the aperiodic fit")):
        for name, (low_band, high_band) in RATIOS.items():
            columns[name + suffix] = (f"Mean {low_band} over mean {high_band} power{how}", "")
    return columns | {
        "fmin": ("Lowest frequency fitted", "Hz"),
        "fmax": ("Highest frequency fitted", "Hz"),
    }


COLUMNS = _columns()
"""Each column's meaning and unit, in the table's order."""


def feature_table(spectra: ChannelSpectra, fit: AperiodicFit) -> "pd.DataFrame":
    """Return `COLUMNS` for each row of ``spectra``, then the decomposer's own parameters.

    A measure whose band passes the spectrum, the passband or the fitted range is NaN, and the
    row's flags name it, as in ``gamma_power_outside_range``.
    """
    import pandas as pd

    if fit.ch_names != spectra.ch_names or fit.status.shape != spectra.status.shape:
        raise ValueError("fit must be of exactly these spectra.")
    ok = fit.status == OK
    flags = {name: raised & ok for name, raised in fit._flags.items()}
    # Uncorrected measures come from the spectra, so they are the same for every method.
    total, fitted = Source(spectra), Source(fit._spectra(), fit)
    values: dict[str, Any] = {name: getattr(fit, name) for name in PARAMETERS}

    def measure(name: str, recipe: Recipe) -> None:
        try:
            result = recipe.apply(fitted if recipe.correction else total)
        except BandOutsideRange:
            result = None
        edges = [edge for band in recipe.bands for edge in BANDS[str(band)]]
        if result is None or min(edges) < spectra.passband[0] or max(edges) > spectra.passband[1]:
            values[name], flags[f"{name}_outside_range"] = np.full(ok.shape, np.nan), ok
        else:
            values[name] = result.values

    for band, (low, high) in BANDS.items():
        measure(f"{band}_power", Recipe((band,)))
        peak = np.moveaxis(fit._highest_peaks(low, high), -1, 0)
        values |= dict(zip((f"{band}_cf", f"{band}_pw", f"{band}_bw"), peak, strict=True))
    for suffix, correction in (("", None), ("_corrected", "divide")):
        for name, bands in RATIOS.items():
            measure(name + suffix, Recipe(bands, correction))
    method = fit.settings["method"]
    return pd.DataFrame(
        {
            **fit._labels(),
            "method": method,
            "status": fit.status.ravel(),
            "flags": flag_text(flags, ok.shape).ravel(),
            **{name: column.ravel() for name, column in values.items()},
            "fmin": fit.freqs[0],
            "fmax": fit.freqs[-1],
            **{f"{method}_{name}": column.ravel() for name, column in fit.extras.items()},
        }
    )
