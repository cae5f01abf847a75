import numpy as np
import pytest


@pytest.fixture
def ratios():
    """Two clear clusters of 90 and 60 people, Gaussian after a square root."""
    return np.random.default_rng(0).normal(np.repeat([1.6, 2.9], [90, 60]), 0.3) ** 2


@pytest.fixture
def controls():
    """A control group whose square roots are exactly normal scores."""
    from scipy.stats import norm

    return norm(1.6, 0.35).ppf((np.arange(60) + 0.5) / 60) ** 2
