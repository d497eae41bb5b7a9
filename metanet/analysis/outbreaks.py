"""A run's outbreak over the whole network, in a few numbers."""

import numpy as np

from metanet.engine.request import prevalent
from metanet.engine.run import Run
from metanet.models.program import Array


def _infectious(run: Run) -> Array:
    return np.sum([run._values(name).sum(axis=1) for name in prevalent(run.system.model)], axis=0)


def outbreak(run: Run) -> dict[str, float]:
    """The new infections (``cases``), and the ``peak`` of infectious people with its ``peak_day``."""
    height = _infectious(run)
    top = int(np.argmax(height))
    return {"cases": run.summary()["cases"].sum(), "peak": height[top], "peak_day": run.days[top]}


def still_rising(run: Run) -> bool:
    """Whether the run ends at its highest, and over 1% above where its last tenth began."""
    height = _infectious(run)
    return bool(height[-1] == height.max() and height[-1] > 1.01 * height[int(0.9 * (len(height) - 1))])
