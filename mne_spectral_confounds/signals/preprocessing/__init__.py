"""The one preparation, from a recording to its clean signal."""
