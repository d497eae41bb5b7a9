"""The places that a report speaks of: every node, except that a group with a home is part of that home."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import sparse

from metanet.engine.results import names
from metanet.engine.system import System
from metanet.models.program import Array
from metanet.network.source import as_index

_TIED = 1e-6
_ALIKE = 0.005  # a spread under this share of the largest value ranks nothing


class Sites:
    def __init__(self, system: System) -> None:
        self.system, network = system, system.network
        home, housed = np.arange(len(network.nodes)), network.home >= 0
        home[network.group_at[housed]] = network.patch_at[network.home[housed]]
        self.node, self.of_node = np.unique(home, return_inverse=True)
        self.of_group = self.of_node[network.group_at]
        self.ids = network.nodes[self.node]
        given = names(network).iloc[self.node]
        twins = zip(given, self.ids, given.duplicated(keep=False), strict=True)
        self.names = [f"{name} [{node}]" if twin else name for name, node, twin in twins]  # () holds a value
        self.stratified = len(self.node) < len(home)
        self.homeless = not housed.all()  # then some sites are groups of people, and not places
        self._people = network.by_node(system.value("humans"), "group")
        self.humans = self.combined(pd.Series(self._people, network.nodes), "sum")

    def __len__(self) -> int:
        return len(self.node)

    def combined(self, values: pd.Series, how: Literal["sum", "mean", "min"]) -> Array:
        """Values by node as values by site, missing where no node has one. A mean is weighted by people."""
        at = self.system.nodes.get_indexer(as_index(values.index.tolist()))
        numbers = values.to_numpy(float, na_value=np.nan)
        weights = np.where(np.isnan(numbers), np.nan, np.fmax(self._people[at], 1e-9))
        table = pd.DataFrame({"value": numbers, "weighted": numbers * weights, "weight": weights})
        groups = table.groupby(self.of_node[at])
        found = (groups.min() if how == "min" else groups.sum(min_count=1)).reindex(range(len(self)))
        averaged = how == "mean" and self.stratified
        return (found["weighted"] / found["weight"] if averaged else found["value"]).to_numpy()

    def adding(self) -> sparse.csr_array:
        """Sums values by group into values by site."""
        groups = np.arange(len(self.of_group))
        return sparse.csr_array((np.ones(len(groups)), (self.of_group, groups)), (len(self), len(groups)))

    def between(self, matrix: Any) -> sparse.csr_array:
        """The risk matrix by site, for a case in a resident drawn at random."""
        people = np.maximum(self.system.value("humans"), 1e-9)
        drawn = sparse.diags_array(people / (self.adding() @ people)[self.of_group])
        return sparse.csr_array(self.adding() @ matrix @ drawn @ self.adding().T)

    def inhabited(self, values: Array) -> Array:
        """``values``, missing where nobody lives: there can be no case there."""
        return np.where(self.humans > 0, values, np.nan)


@dataclass(frozen=True)
class Leaders:
    """The highest positive values, cut where no tie is broken."""

    first: list[int]  # highest first; or some of those that tie
    tied: int  # how many share the highest value, if too many to name
    alike: bool  # all are about the same, so that no ranking means anything


def leaders(values: Array, most: int = 3) -> Leaders:
    known = values[~np.isnan(values)]
    order = np.argsort(-np.nan_to_num(values), kind="stable")[: (known > 0).sum()]
    if not len(order):
        return Leaders([], 0, False)
    if len(known) > 1 and np.ptp(known) <= _ALIKE * known.max():
        return Leaders([], 0, True)
    ranked = values[order]
    cuts = np.flatnonzero(np.append(ranked[1:] < ranked[:-1] * (1 - _TIED), True)) + 1
    if cuts[0] > most:
        return Leaders(order[:most].tolist(), int(cuts[0]), False)
    return Leaders(order[: cuts[cuts <= most].max()].tolist(), 0, False)
