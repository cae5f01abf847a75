"""What the decomposers share: backgrounds, peaks, their kernels, and the checks of settings."""
