"""The result of a fit."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from metanet._errors import count
from metanet.engine.request import FORCE
from metanet.engine.results import ByNode
from metanet.engine.run import Run
from metanet.engine.simulate import simulate
from metanet.engine.system import System
from metanet.inference.observations import Observations
from metanet.inference.problem import RTOL
from metanet.models.program import Array


def r_squared(observed: Array, fitted: Array) -> float:
    """One less the squared error over the squared deviation from the mean. NaN if the data do not vary."""
    seen = ~np.isnan(observed)
    spread = np.sum((observed[seen] - observed[seen].mean()) ** 2) if seen.any() else 0.0
    return float(1 - np.sum((observed - fitted)[seen] ** 2) / spread) if spread else np.nan


@dataclass(frozen=True, eq=False, repr=False)
class Fit(ByNode):
    """A model fitted to a series.

    - ``estimates``: the ``estimate`` of each fitted number, and the ``low`` and ``high`` of its interval.
    - ``r0`` and ``r0_interval``.
    - ``r_squared``: over all observations together.
    - ``system`` and ``initial``: the best fit, as ``simulate`` takes them, and ``run``, its run day by day.
    - ``confounded``: the sets of ``estimates`` that the data cannot tell apart.
    - ``notes``: what was assumed, and what to beware of.
    - ``measure``, ``likelihood`` and ``level``: as given.

    ``to_frame`` has the series. ``to_geoframe`` and ``to_graph`` give the summary of ``run``.
    """

    system: System
    initial: dict[str, dict[Hashable, float]]
    estimates: pd.DataFrame
    r0: float
    r0_interval: tuple[float, float]
    confounded: list[list[str]]
    notes: list[str]
    likelihood: str
    level: float
    _data: Observations
    _series: tuple[Array, Array, Array]  # fitted, low and high, by row and place

    def __repr__(self) -> str:
        size = count(int(self._data.seen.sum()), "observation")
        r0 = f"R0 {self.r0:.3g} ({self.r0_interval[0]:.3g} to {self.r0_interval[1]:.3g})"
        return f"<Fit {self.system.model.name}: {size}, R² {self.r_squared:.3f}, {r0}>"

    @property
    def measure(self) -> str:
        return self._data.measure

    @property
    def r_squared(self) -> float:
        return r_squared(self._data.values, self._series[0])

    @cached_property
    def run(self) -> Run:
        return simulate(self.system, float(self._data.end[-1]), initial=self.initial, rtol=RTOL)

    def to_frame(self) -> pd.DataFrame:
        """A row for each place and period, gaps included.

        ``date`` is the row's label in the data (a day number, if those had none), and ``place`` its column, or
        ``total``. ``observed`` and ``fitted`` are as reported, and a new observation would fall between ``low``
        and ``high``. ``force_of_infection`` is the daily rate on a susceptible, in the middle of the period.
        """
        data, (rows, places) = self._data, self._data.values.shape
        people = self.system.value("humans")
        force = (
            data.adding
            @ (self.run._values(FORCE) * people).T
            / np.maximum(data.adding @ people, 1e-300)[:, None]
        )
        middle = (data.begin + data.end) / 2
        tables = dict(zip(("observed", "fitted", "low", "high"), (data.values, *self._series), strict=True))
        columns = {
            "date": data.labels.take(np.tile(np.arange(rows), places)),
            "place": data.places.repeat(rows),
            **{name: table.T.flatten() for name, table in tables.items()},
            FORCE: np.concatenate([np.interp(middle, self.run.days, daily) for daily in force]),
        }
        return pd.DataFrame(columns)

    def _by_node(self) -> pd.DataFrame:
        return self.run.summary()
