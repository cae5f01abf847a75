from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import spectral_sem as sem


@pytest.fixture(scope="session")
def bundled():
    """Simulated data for model 3 of Ouyang et al. (2020), with lavaan 0.6-14's results."""
    return Path(__file__).parent / "data"


@pytest.fixture(scope="session")
def speed():
    design = {
        "Difficulty": ["easy", "diff"],
        "Familiarity": ["fam", "unfam"],
        "Priming": ["primed", "unprimed"],
        "Stimulus": ["face", "house"],
    }
    return sem.speed_model("rt_{Difficulty}_{Familiarity}_{Priming}_{Stimulus}", design=design)


@pytest.fixture(scope="session")
def two_factors():
    return "f =~ x1 + x2 + x3\ng =~ y1 + y2 + y3"


@pytest.fixture
def people():
    """300 people: f predicts g by 0.5, and age predicts f."""
    rng = np.random.default_rng(0)
    age = rng.normal(size=300)
    f = 0.4 * age + rng.normal(size=300)
    g = 0.5 * f + rng.normal(size=300)
    table = {"participant_id": [f"sub-{k:03}" for k in range(300)], "age": 40 + 10 * age}
    for k, loading in enumerate((1.0, 0.8, 1.2), 1):
        table[f"x{k}"] = 3 + loading * f + rng.normal(0, 0.7, 300)
        table[f"y{k}"] = 5 + loading * g + rng.normal(0, 0.7, 300)
    return pd.DataFrame(table).assign(site=["north", "south"] * 150)
