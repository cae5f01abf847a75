"""From spectra to labelled results: aperiodic fits, band powers and ratios."""
