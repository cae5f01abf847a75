"""Separate EEG oscillations from the 1/f background, inside MNE scripts.

Importing this package gives Raw, Epochs, Evoked, their spectra and their time-frequency objects the
methods ``fit_aperiodic`` and ``band_ratio``.
"""

import lazy_loader

from ._mne_patch import patch_mne as _patch_mne

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__version__ = "0.2.0"

_patch_mne()
