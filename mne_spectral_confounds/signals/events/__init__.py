"""Which samples or epochs a label, a condition or a state means."""
