"""R0 under seasons: over the whole cycle, and month by month."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from metanet._errors import count
from metanet._progress import progress
from metanet.analysis.floquet import threshold
from metanet.analysis.generation import Generations
from metanet.analysis.reproduction import r0
from metanet.analysis.risk import local_r0
from metanet.analysis.seasons import averaged, common_period, months
from metanet.engine.results import ByNode
from metanet.engine.system import System, require_system


def periodic_r0(system: System) -> float:
    """R0 when conditions repeat: an outbreak grows from one cycle to the next only if it is above 1.

    It is the number by which new infections of people must be divided for the infection to neither grow nor
    fade over a cycle (Bacaër 2007), so it runs from human to human, and equals ``r0`` when nothing varies.
    It is not the R0 of the average season, nor the average of ``monthly_r0``.

    >>> import networkx as nx, metanet as mn
    >>> cali = nx.DiGraph(humans=2_000_000)
    >>> cali.add_node("Cali")
    >>> system = mn.assemble(cali, "ross_macdonald", vectors=mn.seasonal(1, 0.8, relative=True))
    >>> round(periodic_r0(system), 2)
    1.07
    """
    require_system(system)
    period = common_period(system)
    return r0(system.at(0.0)) if period is None else threshold(system, period)


@dataclass(frozen=True, eq=False, repr=False)
class MonthlyR0(ByNode):
    """``r0`` is a Series by month. ``r0_local`` and ``risk_caused``, as in ``risk``, are node by month."""

    system: System
    r0: pd.Series
    r0_local: pd.DataFrame
    risk_caused: pd.DataFrame

    def __repr__(self) -> str:
        return (
            f"<MonthlyR0: from {self.r0.min():.4g} (month {self.r0.idxmin()}) to {self.r0.max():.4g} "
            f"(month {self.r0.idxmax()}), above 1 in {count((self.r0 > 1).sum(), 'month')}>"
        )

    def to_frame(self) -> pd.DataFrame:
        """A row for each month and node, with the columns ``month``, ``id``, ``r0_local`` and ``risk_caused``."""
        nodes, labels = self.system.nodes, self.r0.index
        table = {
            "month": labels.repeat(len(nodes)),
            "id": nodes.take(np.tile(np.arange(len(nodes)), len(labels))),
        }
        return pd.DataFrame(
            table | {name: frame.to_numpy().T.ravel() for name, frame in self._measures().items()}
        )

    def _measures(self) -> dict[str, pd.DataFrame]:
        return {"r0_local": self.r0_local, "risk_caused": self.risk_caused}

    def _by_node(self) -> pd.DataFrame:
        return pd.concat([frame.add_prefix(f"{name}_") for name, frame in self._measures().items()], axis=1)


def monthly_r0(system: System) -> MonthlyR0:
    """R0 and risk if each month's mean conditions held for ever: when and where transmission is favoured.

    The months are 1 to 12, and day 0 is 1 January unless a timetable gives its date. Where a table runs for
    more than a year, so do the months. Whether an outbreak lasts through the year is told by ``periodic_r0``.

    >>> import networkx as nx, metanet as mn
    >>> cali = nx.DiGraph(humans=2_000_000)
    >>> cali.add_node("Cali")
    >>> system = mn.assemble(cali, "dengue", temperature=mn.seasonal(24, 2, peak=195))
    >>> int(monthly_r0(system).r0.idxmax())
    7
    """
    require_system(system)
    (labels, edges), network = months(system), system.network
    radii, local, caused = [], [], []
    with progress(len(labels), "R0 by month") as advance:
        for month in np.argsort(labels):
            frozen = averaged(system, edges[month], edges[month + 1])
            generations = Generations(frozen)
            radii.append(generations.spectrum().radius)
            local.append(network.by_node(local_r0(frozen), "patch"))
            caused.append(network.by_node(generations.W.T.row_sums(), "group"))
            advance()
    labels = labels.sort_values()
    tables = (pd.DataFrame(np.transpose(columns), system.nodes, labels) for columns in (local, caused))
    return MonthlyR0(system, pd.Series(radii, labels, name="r0"), *tables)
