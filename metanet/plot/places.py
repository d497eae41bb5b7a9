"""Where on the map each node's value belongs."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from metanet._errors import InputError, listing, suggestion
from metanet.engine.results import names
from metanet.engine.system import System
from metanet.network.source import as_index
from metanet.plot.atlas import Atlas, atlas_of_table, make_atlas
from metanet.plot.canvas import require


@dataclass(frozen=True, eq=False)
class Places:
    atlas: Atlas
    nodes: pd.Index
    site: np.ndarray  # each node's place in the atlas (a group's is its home), or -1
    humans: np.ndarray  # by node

    def by_node(self, table: pd.DataFrame) -> np.ndarray:
        """``table`` as numbers with a row for each node, missing where it has none."""
        ids = as_index(table.index.tolist())
        if ids.has_duplicates:
            raise InputError(f"The values repeat {listing(ids[ids.duplicated()])}. Give one for each place.")
        at = self.nodes.get_indexer(ids)
        if (at < 0).any():
            raise InputError(
                f"The values name places that are not on the map: {listing(ids[at < 0])}."
                f"{suggestion(ids[at < 0][0], self.nodes[:50_000])} Index the values by the map's ids."
            )
        found = np.full((len(self.nodes), table.shape[1]), np.nan)
        for column, (name, values) in enumerate(table.items()):
            numeric = values.infer_objects()
            if not (pd.api.types.is_numeric_dtype(numeric) or numeric.isna().all()):
                raise InputError(f"A map shows numbers, and {name!r} holds other things. Choose a number.")
            found[at, column] = numeric.to_numpy(float, na_value=np.nan)
        return found

    def shared(self, values: np.ndarray) -> bool:
        """Whether several nodes with a value lie in one place."""
        sites = self.site[~np.isnan(values).all(axis=1) & (self.site >= 0)]
        return len(sites) > len(np.unique(sites))

    def combined(self, values: np.ndarray, how: str) -> np.ndarray:
        """Values by node to values by place."""
        sites = range(len(self.atlas.ids))
        by_place = pd.DataFrame(values).groupby(self.site)
        if how == "min":
            return by_place.min().reindex(sites).to_numpy()
        if how == "sum" or not self.shared(values):
            return by_place.sum(min_count=1).reindex(sites).to_numpy()
        weights = np.where(np.isnan(values), np.nan, np.maximum(self.humans, 1e-9)[:, None])
        return self.combined(values * weights, "sum") / self.combined(weights, "sum")


def places_of(source: Any) -> Places:
    if isinstance(source, pd.DataFrame):
        atlas, nodes = atlas_of_table(source), as_index(source.index.tolist())
        return Places(atlas, nodes, as_index(atlas.ids.tolist()).get_indexer(nodes), np.ones(len(nodes)))
    require(source, System, "a System or a table of places from read_patches")
    network = source.network
    home = np.arange(len(network.nodes))
    housed = network.home >= 0
    home[network.group_at[housed]] = network.patch_at[network.home[housed]]
    if "atlas" not in network.cache:
        shapes = np.array(network.labels.get("geometry", [None] * len(home)), dtype=object)
        shapes[home != np.arange(len(home))] = None
        network.cache["atlas"] = make_atlas(shapes, names(network), network.attributes.get("crs"))
    atlas = network.cache["atlas"]
    humans = np.nan_to_num(network.by_node(source.value("humans"), "group"))
    return Places(atlas, network.nodes, atlas.ids.get_indexer(network.nodes)[home], humans)
