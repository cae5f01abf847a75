"""Group tests, correlations, multiplicity and power."""
