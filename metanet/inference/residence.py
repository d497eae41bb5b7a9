"""Whose cases a figure counts: a group's own, or those of everyone who lives in a place."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from metanet._errors import InputError, listing, suggestion
from metanet.models.program import Array
from metanet.network.network import Network, compact
from metanet.network.source import as_index


@dataclass(frozen=True, eq=False)
class Residences:
    """Every group in exactly one residence. A group that is not named itself is counted with its home."""

    network: Network
    node: Array  # each residence's position among the nodes
    of_group: Array  # each group's residence

    @classmethod
    def of(cls, network: Network, named: Array) -> "Residences":
        """The residences when the nodes at the positions ``named`` have figures."""
        alone = np.isin(network.group_at, named) | (network.home < 0)
        counted_at = np.where(alone, network.group_at, network.patch_at[network.home])
        node, of_group = np.unique(counted_at, return_inverse=True)
        return cls(network, node, of_group)

    @cached_property
    def ids(self) -> pd.Index:
        return self.network.nodes[self.node]

    @cached_property
    def adding(self) -> csr_array:
        """The matrix that adds values by group up by residence."""
        groups = np.arange(len(self.of_group))
        return compact(1.0, self.of_group, groups, (len(self.node), len(groups)))

    def rows(self, named: Array, what: str) -> Array:
        """The residence of each node position in ``named``."""
        if (empty := ~np.isin(named, self.node)).any():
            raise InputError(
                f"{what} has a figure for {listing(self.network.nodes[named[empty]])}, where nobody lives, or "
                "whose groups all have figures of their own. Cases go by place of residence: leave it out, or "
                "give the groups that live there the attribute home=<that patch>."
            )
        return np.searchsorted(self.node, named)


def positions(network: Network, ids: Iterable[Hashable], what: str) -> Array:
    """Where ``ids`` are among the nodes. Each must be there, once."""
    asked = as_index(list(ids))
    if not asked.is_unique:
        raise InputError(f"{what} repeats {listing(asked[asked.duplicated()])}. Give each place once.")
    found = network.nodes.get_indexer(asked)
    if len(unknown := asked[found < 0]):
        raise InputError(
            f"{what} names places that are not in the graph: {listing(unknown)}."
            f"{suggestion(unknown[0], network.nodes[:50_000])} Use the graph's ids, as text if those are text."
        )
    return found
