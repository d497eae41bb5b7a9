"""The checked network: who is a group, where is a patch, and the share of time on each layer."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csr_array

from metanet._errors import InputError, listing, suggestion
from metanet.models.program import Array, Side
from metanet.network.source import as_index

ROUNDING = 1e-9  # shares may miss 1 by this much


def compact(values: Any, rows: Array, columns: Array, shape: tuple[int, int]) -> csr_array:
    """A CSR matrix with 32-bit indices, repeated entries added and no stored zeros."""
    data = np.broadcast_to(np.asarray(values, dtype=float), rows.shape)
    matrix = csr_array((data, (rows.astype(np.int32), columns.astype(np.int32))), shape=shape)
    matrix.eliminate_zeros()
    return matrix


def parent_layer(name: str) -> str:
    """The layer that stands in for ``name``: ``weight_vector`` for ``weight_vector_infected``."""
    return name.rpartition("_")[0]


@dataclass(frozen=True, eq=False)
class Network:
    nodes: pd.Index
    group_at: Array  # each group's position among the nodes
    patch_at: Array
    home: Array  # each group's home among the patches, or -1
    layers: Mapping[str, csr_array]  # group by patch; a layer that equals its parent is the same object
    idle: tuple[Array, Array]  # the groups and patches of edges whose weight is 0
    labels: Mapping[str, Array]  # `name` and `geometry` by node, where the graph has them
    attributes: Mapping[Hashable, Any]  # the graph's own
    cache: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)  # of structure only

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "cache": {}}

    @cached_property
    def groups(self) -> pd.Index:
        return self.nodes[self.group_at]

    @cached_property
    def patches(self) -> pd.Index:
        return self.nodes[self.patch_at]

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.group_at), len(self.patch_at)

    @cached_property
    def at_home(self) -> csr_array:
        """The layer in which nobody travels."""
        housed = np.flatnonzero(self.home >= 0)
        return compact(1.0, housed, self.home[housed], self.shape)

    @cached_property
    def homeless(self) -> Array:
        """1 in each patch that no group calls home."""
        return (np.bincount(self.home[self.home >= 0], minlength=self.shape[1]) == 0).astype(float)

    def ids(self, side: Side) -> pd.Index:
        """A shallow copy, so that renaming a result's index leaves the network alone."""
        return (self.groups if side == "group" else self.patches).copy()

    def positions(self, side: Side) -> Array:
        return self.group_at if side == "group" else self.patch_at

    def locate(self, ids: Iterable[Hashable], side: Side, what: str) -> Array:
        """The positions of ``ids`` among the groups or the patches. ``what`` names the input in errors."""
        known = self.groups if side == "group" else self.patches
        if not isinstance(ids, pd.Index) or ids.nlevels > 1:
            ids = list(ids)
            if len(ids) < 8 and all(node in known for node in ids):  # spares building an index
                return np.array([known.get_loc(node) for node in ids], dtype=np.int64)
            ids = as_index(ids)
        asked = pd.Index(ids)
        if not asked.is_unique:
            twice = listing(asked[asked.duplicated()])
            raise InputError(f"{what} repeats {twice}. Give one value for each node.")
        found = known.get_indexer(asked)
        if (found >= 0).all():
            return found
        wrong = asked[found < 0]
        unknown = wrong[self.nodes.get_indexer(wrong) < 0]
        if len(unknown):
            hint = suggestion(unknown[0], known[:50_000])
            raise InputError(f"{what} names nodes that are not in the graph: {listing(unknown)}.{hint}")
        raise InputError(
            f"{what} goes by {side}, and {listing(wrong)} is not a {side}. Name a {side} or a place."
        )

    def by_node(self, values: Any, side: Side) -> Array:
        """Values by group or by patch laid out by node, with NaN where they do not apply."""
        full = np.full(len(self.nodes), np.nan)
        full[self.positions(side)] = values
        return full

    def time_away(self, layer: csr_array) -> Array:
        """The share of each group's time in patches other than its home."""
        return layer.sum(axis=1) - layer.multiply(self.at_home).sum(axis=1)

    def check_travel(self, layer: csr_array, travel: Any) -> None:
        travel = np.broadcast_to(travel, self.home.shape)
        if (adrift := (travel != 1) & (self.home < 0)).any():
            raise InputError(
                f"'travel' scales time away from home, and the groups {listing(self.groups[adrift])} have "
                "no home. Give each the attribute home=<its patch>."
            )
        if (excess := travel * self.time_away(layer) > layer.sum(axis=1) + ROUNDING).any():
            raise InputError(
                f"'travel' sends {listing(self.groups[excess])} away for more time than they have. Lower it."
            )

    def with_travel(self, layer: csr_array, travel: Any) -> csr_array:
        """``layer`` with each group's time away multiplied by ``travel``, and the difference spent at home."""
        self.check_travel(layer, travel)
        travel = np.broadcast_to(travel, self.home.shape)
        returned = sparse.diags_array((1 - travel) * layer.sum(axis=1)) @ self.at_home
        scaled = sparse.coo_array(sparse.diags_array(travel) @ layer + returned)
        return compact(np.maximum(scaled.data, 0), scaled.row, scaled.col, self.shape)
