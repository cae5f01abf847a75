"""One person's individualised theta/beta ratio."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from spectral_decomposers.contract import OK

from ...contract import RESEARCH_ONLY
from ...marker import Marker
from .bands import individual_bands
from .plots import plot_person

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ThetaBeta(Marker):
    """What `theta_beta` returns. ``float(result)`` is its ``value``.

    Attributes
    ----------
    status : str
        ``"ok"``, or why ``value`` is NaN.
    flags : str
        Doubts about the value, as comma-separated text.
    value : float
        The square root of the median theta/beta power ratio, at the larger of Fz and Cz.
    ratio : float
        ``value`` squared: the scale of the thresholds 3.7, 4.1 and 4.5 in the literature.
    spectral : float
        ``value`` computed from Welch spectra of the same data.
    corrected : float
        The square root of mean theta over mean beta power at ``channel``, after dividing the
        spectrum by its aperiodic fit. It is 1 where neither band has an oscillation.
    channel : str
        ``"Fz"`` or ``"Cz"``, whichever gave ``value``.
    iaf : float
        The individual alpha frequency in Hz.
    iaf_source : str
        ``"peak"`` (at Pz), ``"age"`` or ``"given"``.
    exponent : float
        The aperiodic exponent at ``channel``.
    reference : str
        The channel used as the reference, or ``"as recorded"``.
    source : str
        How the data with eyes open were found.
    clean_seconds, total_seconds : float
        The data that were used, and the length of those that were asked for.
    time_course : DataFrame
        ``time`` in seconds from the first sample, and the running ratio (no root) at Fz and Cz.
    spectrum : DataFrame
        ``freq`` in Hz, and the power of the clean data at Fz, Cz and Pz in V²/Hz.
    settings : mapping
        The arguments of the call.
    """

    _NAME = "theta/beta"
    _COLUMNS = (
        *("status", "flags", "value", "ratio", "spectral", "corrected", "channel", "iaf"),
        *("iaf_source", "exponent", "reference", "source", "clean_seconds", "total_seconds"),
    )

    spectral: float = np.nan
    corrected: float = np.nan
    channel: str = ""
    iaf: float = np.nan
    iaf_source: str = ""
    exponent: float = np.nan
    source: str = ""
    time_course: pd.DataFrame = field(
        default_factory=lambda: pd.DataFrame(columns=["time", "Fz", "Cz"], dtype=float)
    )
    spectrum: pd.DataFrame = field(
        default_factory=lambda: pd.DataFrame(columns=["freq", "Fz", "Cz", "Pz"], dtype=float)
    )

    @property
    def ratio(self) -> float:
        """The theta/beta power ratio, without the root."""
        return self.value**2

    def plot(self, axes: Any = None, show: bool = True) -> "Figure":
        """Plot the spectra with the person's bands, and the running ratio, in two panels."""
        if self.status != OK:
            raise ValueError(f"There is nothing to plot: {self.status}.")
        return plot_person(self.spectrum, self.time_course, self.iaf, self.ratio, axes, show)

    def _blocks(self) -> list[str | pd.DataFrame]:
        return [*describe(self.to_data_frame().iloc[0]), RESEARCH_ONLY]


def describe(row: pd.Series) -> list[str]:
    """Return the sentences about one row of `ThetaBeta.to_data_frame`."""
    if row["status"] != OK:
        return [f"Individualised theta/beta: no value. Reason: {row['status']}."]
    theta, beta = individual_bands(row["iaf"])
    source = {"peak": "the peak at Pz", "age": "estimated from age", "given": "as given"}
    corrected = (
        f"With the aperiodic part (exponent {row['exponent']:.2f}) divided out: "
        f"{row['corrected']:.2f}, where 1 is what the background alone gives."
    )
    flags = row["flags"] if isinstance(row["flags"], str) else ""
    return [
        f"Individualised theta/beta: {row['value']:.2f} at {row['channel']} (the square root of a "
        f"power ratio of {row['ratio']:.2f}); {row['spectral']:.2f} from the spectrum.",
        *([f"Flags: {flags}."] if flags else []),
        f"Alpha frequency {row['iaf']:.2f} Hz ({source[row['iaf_source']]}); theta "
        f"{theta[0]:.2f}-{theta[1]:.2f} Hz, beta {beta[0]:.2f}-{beta[1]:.2f} Hz.",
        *([corrected] if pd.notna(row["corrected"]) else []),
        f"Clean data: {row['clean_seconds']:.0f} of {row['total_seconds']:.0f} s "
        f"({row['source']}). Reference: {row['reference']}.",
    ]
