"""Which electrode or sensor a label names, and which channels are picked."""
