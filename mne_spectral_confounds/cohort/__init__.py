"""Finding recordings, running them, and the feature table."""
