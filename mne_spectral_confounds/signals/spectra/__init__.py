"""Labelled spectra of any MNE object, by condition and by region."""
