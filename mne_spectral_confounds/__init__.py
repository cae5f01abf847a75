"""Aperiodic fits and band ratios on MNE objects."""
