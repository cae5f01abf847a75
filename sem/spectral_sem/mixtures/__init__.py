"""Gaussian mixtures of one measure: tests for a subgroup, and thresholds that would mark it."""
