"""What systems and results share: becoming a table, a map layer or a graph."""

from typing import TYPE_CHECKING

import networkx as nx
import pandas as pd

from metanet._errors import InputError, listing
from metanet.network.network import Network
from metanet.network.source import as_index

if TYPE_CHECKING:
    import geopandas as gpd


class ByNode:
    """A result whose values belong to nodes."""

    def _network(self) -> Network:
        return self.system.network  # type: ignore[attr-defined]

    def _by_node(self) -> pd.DataFrame:
        """One row for each node. A result over time summarises itself here."""
        return self.to_frame()

    def to_frame(self) -> pd.DataFrame:
        """The values as a tidy table."""
        raise NotImplementedError

    def to_geoframe(self) -> "gpd.GeoDataFrame":
        """One row for each node that has a geometry, with its name and values."""
        return geoframe(self._network(), self._by_node())

    def to_graph(self, graph: nx.Graph) -> nx.Graph:
        """A copy of ``graph`` with these values as node attributes."""
        table, copy = self._by_node(), graph.copy()
        if absent := [node for node in table.index if node not in copy]:
            raise InputError(
                f"The graph has no node {listing(absent)}. Pass the graph that the system was made from."
            )
        for column in table:
            nx.set_node_attributes(copy, table[column].dropna().to_dict(), column)
        return copy


def names(network: Network) -> pd.Series:
    """Each node's name, or its id as text where it has none."""
    given = network.labels.get("name", [None] * len(network.nodes))
    labels = [
        str(node if pd.isna(name) is True else name) for node, name in zip(network.nodes, given, strict=True)
    ]
    return pd.Series(labels, index=network.nodes.copy(), name="name")


def geoframe(network: Network, table: pd.DataFrame | None = None) -> "gpd.GeoDataFrame":
    import geopandas as gpd

    if "geometry" not in network.labels:
        raise InputError(
            "No node has a `geometry`. Build the graph from a map, with read_patches and a builder."
        )
    frame = names(network).to_frame()
    if table is not None:
        frame = frame.join(table.set_axis(as_index(table.index)).drop(columns="name", errors="ignore"))
    mapped = gpd.GeoDataFrame(
        frame, geometry=network.labels["geometry"], crs=network.attributes.get("crs") or None
    )
    return mapped[~mapped.geometry.isna()]
