"""Which parts of the spectrum a band ratio follows: the audit and the attribution."""
