"""How often the literature names each band ratio."""
