"""Ex-Gaussian descriptions of reaction times."""
