"""Structural equation models in lavaan's syntax, and the models of Ouyang et al. (2020)."""
