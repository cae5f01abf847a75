"""Find artefacts among independent components with ICLabel (Pion-Tonachini et al. 2019)."""

from inspect import signature

import mne
import numpy as np
import pandas as pd

from spectral_common.checks import require
from spectral_decomposers.contract import Floats

CLASSES = ("brain", "muscle", "eye", "heart", "line noise", "channel noise", "other")
_ARTEFACTS = slice(1, 6)
_SAMPLES_PER_WEIGHT = 20  # the least that ICA needs for each entry of its square matrix
_MOST_SAMPLES = 50_000


def find_artefacts(
    clean: mne.io.BaseRaw, threshold: float, seed: int
) -> tuple[Floats, pd.DataFrame]:
    """Return the matrix that gives the artefacts in the data, and a table of all components.

    Parameters
    ----------
    clean : Raw
        Good EEG channels with positions, high-passed at 1 Hz, in any reference. It is changed.
    threshold : float
        The probability of one artefact class above which a component is removed.
    seed : int
        Seeds the ICA.

    Returns
    -------
    artefacts : array, shape (n_channels, n_channels)
        ``data - artefacts @ data`` is the cleaned data, still in its own reference.
    components : DataFrame
        ``component``, its likeliest ``label``, that label's ``probability``, and ``removed``.
    """
    require("onnxruntime", "clean")
    iclabel = require("mne_icalabel.iclabel", "clean")
    if clean.info["sfreq"] > 250:
        clean.filter(None, 100.0)  # as the data that ICLabel was trained on
    decim = -(-clean.n_times // max(_MOST_SAMPLES, _SAMPLES_PER_WEIGHT * len(clean.ch_names) ** 2))
    recorded = clean[:][0][:, ::decim].copy()
    clean.set_eeg_reference("average")
    centring = np.eye(len(recorded)) - 1 / len(recorded)

    # Earlier cleaning or interpolation lowers the rank; what is left there is rounding noise.
    variances = np.linalg.eigvalsh(np.cov(centring @ recorded))
    rank = int(np.sum(variances > 1e-6 * variances[-1]))
    n_components = min(rank, int(np.sqrt(recorded.shape[1] / _SAMPLES_PER_WEIGHT)))
    if n_components < 2:
        raise ValueError(
            "The EEG channels are copies of one signal, so ICA cannot separate them. "
            "Check the recording for a bridge or a broken reference."
        )
    # MNE 1.13 renamed the seed, and its old name draws other numbers.
    seeding = "rng" if "rng" in signature(mne.preprocessing.ICA).parameters else "random_state"
    fitting = {"method": "infomax", "fit_params": {"extended": True, "w_change": 1e-7}}
    ica = mne.preprocessing.ICA(n_components, **fitting, **{seeding: seed}).fit(clean, decim=decim)
    if (rate := max(100, round(clean.info["sfreq"]))) != clean.info["sfreq"]:
        clean.resample(rate)  # ICLabel's features fail below 100 Hz
    chances = iclabel.iclabel_label_components(clean, ica, inplace=False, backend="onnx")
    removed = chances[:, _ARTEFACTS].max(axis=1) > threshold

    unmixing = ica.unmixing_matrix_ @ ica.pca_components_[:n_components]
    unmixing = unmixing / ica.pre_whitener_.T @ centring
    # Regression gives each component's scalp pattern in the user's reference, not the average.
    patterns = np.linalg.lstsq((unmixing @ recorded).T, recorded.T)[0].T
    table = pd.DataFrame(
        {
            "component": np.arange(n_components),
            "label": [CLASSES[best] for best in chances.argmax(axis=1)],
            "probability": chances.max(axis=1).astype(float),
            "removed": removed,
        }
    )
    return patterns[:, removed] @ unmixing[removed], table
