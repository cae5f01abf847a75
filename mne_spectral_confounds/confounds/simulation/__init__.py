"""Spectra and recordings whose parameters are known, and what moves a ratio in them."""
