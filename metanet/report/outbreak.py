"""A run as the frames that the slider plays, and the curve of each place."""

from dataclasses import dataclass

import numpy as np

from metanet.engine.request import INCIDENCE, prevalent
from metanet.engine.run import Run
from metanet.models.program import Array
from metanet.report.sites import Sites

PER = 100_000
_FRAMES, _NUMBERS = 130, 400_000
_TRACE = 1e-3  # of a person


@dataclass(frozen=True, eq=False)
class Frames:
    name: str  # "incidence": new infections a day from each start to its end; "prevalence": people at the end
    starts: Array
    ends: Array
    values: Array  # site by frame


def frames_of(run: Run | None, sites: Sites) -> Frames | None:
    """None if the run kept no curve of people."""
    if run is None or len(run.days) < 2:
        return None
    days, kept, infected = run.days.to_numpy(float), run.keys(), prevalent(run.system.model)
    rows = _rows(days, max(12, min(_FRAMES, _NUMBERS // len(sites))))
    if INCIDENCE in kept:
        name, starts, ends = INCIDENCE, days[rows[:-1]], days[rows[1:]]
        table = np.add.reduceat(run[INCIDENCE].to_numpy(), rows[:-1] + 1) / (ends - starts)[:, None]
    elif set(infected) <= set(kept):
        name, starts, ends = "prevalence", days[rows], days[rows]
        table = np.sum([run[one].to_numpy()[rows] for one in infected], axis=0)
    else:
        return None
    values = sites.adding() @ table.T
    trace = _TRACE * min(1, values.max())
    reached = values.max(axis=1, keepdims=True) >= trace
    return Frames(name, starts, ends, np.where(reached & (values >= _TRACE * trace), values, 0))


def _rows(days: Array, most: int) -> Array:
    """The first row, the last, and evenly spaced ones between: whole weeks apart if the rows are daily."""
    step = -(-(len(days) - 1) // most)
    if step > 1 and days[1] == 1:
        step = -(-step // 7) * 7
    return np.append(np.arange(0, len(days) - 1, step), len(days) - 1)
