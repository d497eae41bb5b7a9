import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def scatter():
    """Makes a table of places at random points, with uneven people and mosquitoes."""

    def make(size, seed=0, span=8):
        rng = np.random.default_rng(seed)
        columns = {
            "humans": rng.lognormal(9, 1.2, size).round(),
            "latitude": rng.uniform(0, span, size),
            "longitude": rng.uniform(-78, -78 + span, size),
            "vectors_per_human": rng.lognormal(0, 0.5, size),
        }
        return pd.DataFrame(columns, index=[f"p{k}" for k in range(size)])

    return make


@pytest.fixture
def line():
    """Four places on the equator, where distance is proportional to longitude."""
    columns = {"humans": [100, 200, 400, 800], "latitude": 0.0, "longitude": [0.0, 1, 3, 7]}
    return pd.DataFrame(columns, index=list("abcd"))
