import threading
from dataclasses import dataclass, field, replace

import numpy as np
import pytest

from spectral_decomposers import Censored, Decomposer, Fooof, check_decomposer


@pytest.mark.parametrize(
    "method",
    [
        "fooof",
        "irasa",
        "alphabell",
        "censored",
        pytest.param(Fooof(aperiodic_mode="knee"), id="knee"),
        pytest.param(Fooof(select="bic", max_n_peaks=np.inf), id="bic"),
        pytest.param(Fooof(engine="reference"), id="reference"),
    ],
)
def test_ours_conform(method):
    assert check_decomposer(method) is None


def changed(**members):
    """A fit that replaces members of a sound result by functions of it."""

    def fit(spectra):
        result = Censored().fit(spectra)
        return replace(result, **{name: make(result) for name, make in members.items()})

    return fit


def absolute_floor(spectra):
    return Censored().fit(replace(spectra, power=spectra.power + 1e-20))


def assumes_even_bins(spectra):
    freqs = spectra.freqs[0] + 0.5 * np.arange(len(spectra.freqs))
    return Censored().fit(replace(spectra, freqs=freqs))


def overwrites(spectra):
    result = Censored().fit(spectra)
    np.log10(spectra.power, out=spectra.power)
    return result


def refuses_rising(spectra):
    result = Censored().fit(spectra)
    if (result.exponent < 0).any():
        raise RuntimeError("no convergence")
    return result


def off_main_thread(result):
    return result.exponent + 0.01 * (threading.current_thread() is not threading.main_thread())


def reads_one_row(spectra):
    return spectra.signal.spans[0][0]


@pytest.mark.parametrize(
    ("broken_fit", "message"),
    [
        (lambda spectra: {}, "shapes: fit.. must return"),
        (changed(offset=lambda r: r.offset[:, None]), r"shapes: offset .* \(4, 1\)"),
        (changed(peak_rows=lambda r: r.peak_rows[::-1]), "shapes: peak_rows"),
        (changed(flags=lambda r: {"Bad fit": r.offset > 9}), "shapes: .*'Bad fit'"),
        (changed(exponent=lambda r: -r.exponent), "recovery: exponent .* positive"),
        (changed(offset=lambda r: r.offset * np.log(10)), "recovery: offset .* log10"),
        (changed(peaks=lambda r: r.peaks * [1, 10, 1, 10]), "recovery: the highest peak"),
        (changed(r_squared=lambda r: 100 * r.r_squared), "recovery: r_squared"),
        (changed(aperiodic=lambda r: np.zeros((4, 77))), "recovery: aperiodic .* linear"),
        (absolute_floor, "units: with power times 1e-28"),
        (changed(exponent=lambda r: 0.9 * r.exponent + 0.1 * r.exponent.mean()), "rows: .* alone"),
        (assumes_even_bins, "uneven_axis: "),
        (refuses_rising, "awkward_rows: it raised RuntimeError: no convergence"),
        (overwrites, "input_untouched: .*spectra.power"),
        (changed(exponent=off_main_thread), "threads: "),
        (reads_one_row, r"only span\[:, start:stop\]"),
    ],
)
def test_names_what_is_broken(broken_fit, message):
    class Broken(Decomposer):
        name = "broken"
        needs_signal = broken_fit is reads_one_row

        def fit(self, spectra):
            return broken_fit(spectra)

    with pytest.raises(AssertionError, match=message):
        check_decomposer(Broken())


class Nameless(Decomposer):
    def fit(self, spectra):
        return Censored().fit(spectra)


@dataclass(frozen=True, kw_only=True)
class ArraySetting(Censored):
    weights: np.ndarray = field(default_factory=lambda: np.ones(3))


class Forgetful(Censored):
    def get_settings(self):
        return {}


class Undeclared(Censored):
    def fit(self, spectra):
        return spectra.signal.sfreq


@pytest.mark.parametrize(
    ("method", "message"),
    [
        (Nameless(), "declaration: the class needs a name"),
        (ArraySetting(), "settings: .* ndarray"),
        (Forgetful(censor=(7, 14)), "settings: built again"),
        (Undeclared(), "shapes: it raised AttributeError"),
    ],
)
def test_reports_only_the_broken_declaration(method, message):
    with pytest.raises(AssertionError, match=message) as caught:
        check_decomposer(method)
    assert str(caught.value).count("\n- ") == 1
