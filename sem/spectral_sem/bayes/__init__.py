"""Bayesian evidence that accumulates over data sets (the ``bayes`` extra)."""

from .fit import BayesFit, fit_bayes

__all__ = ["BayesFit", "fit_bayes"]
