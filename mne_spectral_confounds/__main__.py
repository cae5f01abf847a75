"""Run the command line as ``python -m mne_spectral_confounds``."""

import sys

from .cli import main

if __name__ == "__main__":
    sys.exit(main())
