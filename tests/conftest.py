import os
from pathlib import Path

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("OMP_NUM_THREADS", "1")  # for workers: their BLAS threads would fight over the cores
matplotlib.use("Agg")
settings.register_profile(
    "quick",
    derandomize=True,
    deadline=None,
    max_examples=20,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def real_data():
    """The folder of real files that may not be redistributed."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not (folder / "colombia").is_dir():
        pytest.skip("the real files in ../shared/data are absent")
    return folder
