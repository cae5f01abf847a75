"""One recording fitted many times: in resamples, in sliding windows and about events."""
