"""Agreement between repeated measurements of the same people."""
