"""Values by place, as values by node of a graph whose places may be split into strata."""

from collections.abc import Iterable
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from metanet.study.region import Region, Resolved


class Nodes:
    """``table`` has each node's ``name``, its ``place``, its ``stratum`` if any, and its ``humans``."""

    def __init__(self, region: Region, graph: nx.DiGraph) -> None:
        self.region, ids = region, pd.Index(list(graph), name="id")
        rows = [
            (d["name"], d.get("home", n), d.get("stratum"), d.get("humans")) for n, d in graph.nodes.items()
        ]
        self.table = pd.DataFrame(rows, ids, ["name", "place", "stratum", "humans"])
        self.groups = self.table[self.table["stratum"].notna()]

    def labelled(self, frame: pd.DataFrame, *also: str) -> pd.DataFrame:
        """A table indexed by node, with the nodes' names in front."""
        front = self.table.loc[frame.index, ["name", *also]].rename_axis("id")
        values = frame.set_axis(front.index).rename(columns=lambda c: f"{c}_" if c in front else c)
        return pd.concat([front, values], axis=1)

    def mapped(self, frame: pd.DataFrame) -> Any:
        """With the shape of each node's place."""
        shapes = self.region.patches.geometry[self.table.loc[frame.index, "place"]]
        return frame.set_geometry(shapes.set_axis(frame.index))

    def ids(self, labels: Iterable[str]) -> list[str]:
        """The nodes with these ids, or the places with these codes or names."""
        labels = list(labels)
        places = iter(self.region.ids([label for label in labels if label not in self.groups.index]))
        return [label if label in self.groups.index else next(places) for label in labels]

    def values(self, given: Any, side: str, *, counts: bool = False) -> Resolved:
        """A study's value by place, by group or by patch. A place's ``counts`` are shared among its strata."""
        if self.groups.empty or side == "patch":
            return self.region.values(given, counts=counts)
        own = {}
        if isinstance(given, dict):
            own = {node: value for node, value in given.items() if node in self.groups.index}
            given = {place: value for place, value in given.items() if place not in own}
        found = self.spread(self.region.values(given, counts=counts), side, counts=counts)
        return pd.Series({**found, **own}) if isinstance(found, pd.Series) else found

    def spread(self, values: Resolved, side: str, *, counts: bool = False) -> Resolved:
        if self.groups.empty or side == "patch" or not (counts or isinstance(values, pd.Series)):
            return values
        places, people = self.groups["place"], self.groups["humans"].astype(float)
        found = places.map(values) if isinstance(values, pd.Series) else pd.Series(values, places.index)
        if counts:
            found = found * np.nan_to_num(people / people.groupby(places).transform("sum"))
        return found.dropna().astype(float)
