"""The published recipes. Each module or package here that has a ``PROTOCOL`` is found by name."""
