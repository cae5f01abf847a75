"""A background that stays right under muscle and amplifier noise, with peaks chosen by evidence."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar, Literal, Self

import numpy as np

from ..contract import Decomposer, Decomposition, Floats, Spectra
from ..fitting.background import r_squared
from ..fitting.peaks import describe
from ..fitting.settings import check_peak_limits, check_size, check_word
from .bins import bin_scatter, make_bins
from .diagnosis import MAX_N_PEAKS, MIN_PEAK_HEIGHT, PEAK_WIDTHS, diagnose
from .subtraction import fit_subtracted, keep_under_spectrum

if TYPE_CHECKING:
    from .joint import JointFit, JointModel

_TOLERATED = 0.15  # the uncertainty of the joint exponent at which both estimates count alike
_DISAGREEMENT = 0.5  # between exponents, beyond two standard errors
_NOISELESS = 0.01  # scatter of log power, below which misfit does no harm
_LN10 = np.log(10)


@dataclass(frozen=True, kw_only=True)
class Robust(Decomposer):
    """A background over a floor of amplifier noise and muscle, with peaks chosen by the BIC.

    There are two estimates of the exponent. The joint one fits background, floor and peaks
    together. It is accurate where that model holds and the background shows between the peaks,
    but unsteady in much real EEG. The other subtracts the floor and draws a line through the
    troughs at about 3-26 Hz. It is steady, but broad beta lowers it. They are averaged, with more
    weight on the joint one the better the spectrum determines it. Where that average passes
    clearly above the spectrum at the top of the range, it is steepened until it no longer does.

    Parameters
    ----------
    aperiodic_mode : "fixed", "knee" or "auto"
        A straight line in log-log space, or one that levels off below a knee. ``"auto"`` takes the
        knee for all rows if most of them are bent, and the line for all otherwise: see `settle`.
    estimator : "combined" or "joint"
        The weighted average, or the joint fit alone. A knee always comes from the joint fit.
    peak_width_limits : (float, float)
        Least and greatest bandwidth of a peak (two standard deviations), in Hz.
    max_n_peaks : int or inf
        Most peaks in a spectrum.
    min_peak_height : float
        Least height of a peak, in log10 power above the background without the floor.
    """

    name: ClassVar[str] = "robust"
    uses_above: ClassVar[bool] = True

    aperiodic_mode: Literal["fixed", "knee", "auto"] = "fixed"
    estimator: Literal["combined", "joint"] = "combined"
    peak_width_limits: tuple[float, float] = PEAK_WIDTHS
    max_n_peaks: float = MAX_N_PEAKS
    min_peak_height: float = MIN_PEAK_HEIGHT

    def __post_init__(self) -> None:
        check_word(self, "aperiodic_mode", ("fixed", "knee", "auto"))
        check_word(self, "estimator", ("combined", "joint"))
        check_peak_limits(self)
        check_size(self, "min_peak_height", "in log10 power above the background, such as 0.05")

    @property
    def is_settled(self) -> bool:
        """Whether the background's shape is chosen."""
        return self.aperiodic_mode != "auto"

    def settled(self, spectra: Spectra) -> Self:
        """Choose the knee if most of the spectra are bent, and otherwise the straight line."""
        if self.is_settled:
            return self
        bent = diagnose(spectra).bent.mean() > 0.5
        return replace(self, aperiodic_mode="knee" if bent else "fixed")

    def fit(self, spectra: Spectra) -> Decomposition:
        """Decompose every row."""
        from .joint import JointModel
        from .joint_kernel import EXPONENT, LEVEL, LOG_KNEE

        if not self.is_settled:
            return self.settled(spectra).fit(spectra)
        bins = make_bins(spectra, self.peak_width_limits[0] / 2)
        model = JointModel(bins, self.peak_width_limits, self.max_n_peaks, self.min_peak_height)
        line, bent = fit_subtracted(bins), self.aperiodic_mode == "knee"
        fit = joint = model.fit_bent() if bent else model.fit_straight(line)
        error = model.standard_error(joint, EXPONENT)
        weight = np.ones(len(error))
        if self.estimator == "combined" and not bent:
            weight = _joint_weight(model, joint, error)
            level = line.level + weight * (joint.params[:, LEVEL] - line.level)
            exponent = line.exponent + weight * (joint.params[:, EXPONENT] - line.exponent)
            fit = model.fit_around(joint, *keep_under_spectrum(bins, level, exponent))

        result = _describe(spectra, model, fit)
        gap = np.abs(result.exponent - joint.params[:, EXPONENT])
        flags = {
            "floor_not_measured": ~line.has_floor,
            "estimates_disagree": gap > _DISAGREEMENT + 2 * error,
        }
        extras = {"joint_exponent": joint.params[:, EXPONENT], "joint_weight": weight}
        knee = None
        if bent:
            knee = np.minimum(bins.reference * np.exp(fit.params[:, LOG_KNEE]), spectra.freqs[-1])
            at_top = fit.params[:, LOG_KNEE] >= model.bounds[1, LOG_KNEE]
            placed = model.standard_error(fit, LOG_KNEE) < np.log(2) / 2
            flags["knee_not_identified"] = (knee <= spectra.freqs[0]) | at_top | ~placed
        return replace(result, knee=knee, flags=flags, extras={**result.extras, **extras})


def _joint_weight(model: "JointModel", fit: "JointFit", error: Floats) -> Floats:
    """Return the weight of the joint exponent, whose standard error is ``error``.

    That error assumes a model that is right. It is too hopeful where the residual is more than
    noise, and where peaks hide the background, which is then only as right as their assumed shape.
    """
    freqs = model.bins.freqs[: model.bins.n_fitted]
    noise = bin_scatter(fit.residual[:, : len(freqs)]) ** 2
    misfit = fit.error / model.n_used / (noise + _NOISELESS**2)
    relative_error = np.minimum(error * misfit**2 / (_TOLERATED * fit.exposure(freqs) + 1e-12), 1e6)
    return np.nan_to_num(1 / (1 + relative_error**6))


def _describe(spectra: Spectra, model: "JointModel", fit: "JointFit") -> Decomposition:
    """Return a fit's parameters and curves, in the unit of the spectra."""
    from .joint_kernel import EXPONENT

    freqs, bins = spectra.freqs, model.bins
    background = np.exp(np.clip(fit.log_background(freqs, bins.reference), -300, 300))
    floor = fit.floor(freqs)
    peaks = fit.peaks(freqs)
    unit = np.exp(bins.unit)[:, None]
    whole = unit * (background * np.exp(peaks) + floor)
    values, rows = describe(freqs, fit.gaussians, peaks / _LN10)
    return Decomposition(
        exponent=fit.params[:, EXPONENT],
        offset=(fit.log_background(np.ones(1), bins.reference)[:, 0] + bins.unit) / _LN10,
        r_squared=r_squared(np.log10(spectra.power), np.log10(whole)),
        peaks=values,
        peak_rows=rows,
        aperiodic=unit * (background + floor),
        model=whole,
        extras={"floor_share": floor[:, -1] / (background[:, -1] + floor[:, -1])},
    )
