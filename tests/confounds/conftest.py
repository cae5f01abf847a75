import numpy as np
import pandas as pd
import pytest

import mne_spectral_confounds as msc
from mne_spectral_confounds.confounds import simulate_spectrum

BANDS = ("theta", "alpha", "beta")
TYPICAL = {
    "exponent": 1.5,
    **{"theta_cf": 6.0, "theta_pw": 0.4, "theta_bw": 2.0},
    **{"alpha_cf": 10.0, "alpha_pw": 0.8, "alpha_bw": 2.5},
    **{"beta_cf": 20.0, "beta_pw": 0.35, "beta_bw": 5.0},
}


def _draw(count, seed=0, **spread):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            name: value * (1 + spread.get(name, 0.02) * rng.standard_normal(count))
            for name, value in TYPICAL.items()
        }
    )


def _peaks(truth):
    return [[np.array(truth[f"{band}_{name}"]) for name in ("cf", "pw", "bw")] for band in BANDS]


def _features(truth):
    spectrum = simulate_spectrum(len(truth), exponent=truth["exponent"], peaks=_peaks(truth))
    table = truth.assign(participant_id=[f"p{number}" for number in range(len(truth))])
    for band in BANDS:
        table[f"{band}_power"] = msc.band_power(spectrum, band).values
        table[f"{band}_pw"] = sum(
            height * np.exp(-2 * ((truth[f"{band}_cf"] - centre) / width) ** 2)
            for centre, height, width in _peaks(truth)
        )
    return table


def _fits(truth, channels=("Cz",)):
    return [
        simulate_spectrum(
            list(channels), exponent=row["exponent"], peaks=_peaks(row)
        ).fit_aperiodic(verbose="error")
        for _, row in truth.iterrows()
    ]


@pytest.fixture(scope="session")
def draw():
    """People's true parameters; keywords give a parameter's relative spread."""
    return _draw


@pytest.fixture(scope="session")
def features():
    """The feature table of a program that knows the true parameters."""
    return _features


@pytest.fixture(scope="session")
def fits():
    """FOOOF's fit to each person's noise-free spectrum."""
    return _fits
