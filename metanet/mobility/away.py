"""The same structure, with another share of time away from home."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
from scipy import sparse

from metanet._errors import InputError, listing
from metanet.mobility.layers import (
    at_home,
    changed_layers,
    edges_of,
    elsewhere,
    homes,
    is_place,
    read_network,
    without_edges,
)
from metanet.mobility.options import ByPlace, recorded, shares_by_place
from metanet.network.network import ROUNDING, Network


def with_away(graph: nx.DiGraph, away: ByPlace) -> nx.DiGraph:
    """A copy of `graph` in which each group spends the share `away` of its time in other patches.

    Destinations keep their proportions, and the difference is spent at home; a group that names no `home`
    has it where it spends most time. Groups with nowhere to go stay at home, and time outside the study
    area is unchanged. The travel of the sick changes by the same factor as that of the healthy.

    >>> import networkx as nx
    >>> graph = nx.DiGraph([("a", "b", {"weight": 0.1}), ("a", "c", {"weight": 0.3})])
    >>> {to: round(edge["weight"], 6) for to, edge in with_away(graph, 0.8)["a"].items()}
    {'b': 0.2, 'c': 0.6}
    """
    network, names = read_network(graph)
    columns = (
        {away: [graph.nodes[group].get(away) for group in network.groups]} if isinstance(away, str) else {}
    )
    shares = shares_by_place(away, "away", pd.DataFrame(columns, index=network.groups))
    changed = network_away(network, checked_away(network, shares))
    result = without_edges(graph)
    layers = {name: changed.layers[name] for name in names}
    for a, b, data in edges_of(layers, network.groups.tolist(), network.patches.tolist()):
        old = {} if graph.is_multigraph() else graph.get_edge_data(a, b, {})
        if a != b or graph.has_edge(a, a):
            result.add_edges_from([(a, b, old | data)])
    inside = np.min([layer.sum(axis=1) for layer in layers.values()], axis=0)
    for place in network.groups[is_place(network) & (inside < 1 - ROUNDING)]:
        if not result.has_edge(place, place):  # without it, time outside would become time at home
            result.add_edges_from([(place, place, dict.fromkeys(names, 0.0))])
    if isinstance(result.graph.get("mobility"), dict):
        result.graph["mobility"]["away"] = recorded(shares)
        if result.graph["mobility"].pop("stay", None) is not None:
            result.graph.setdefault("notes", []).append(
                "Time away was then set by hand: the observed flows give only its destinations."
            )
    return result


def time_away(network: Network) -> np.ndarray:
    """The share of each group's time in patches other than its home."""
    return elsewhere(network.layers["weight"], homes(network)).sum(axis=1)


def checked_away(network: Network, away: np.ndarray) -> np.ndarray:
    """`away`, if every group that travels has that much time in the study area."""
    inside = network.layers["weight"].sum(axis=1)
    if (over := (time_away(network) > 0) & (away > inside + ROUNDING)).any():
        raise InputError(
            f"away is more than the time that {listing(network.groups[over])} spend in the study area "
            f"(as little as {inside[over].min():.3g}). Lower it."
        )
    return away


def network_away(network: Network, away: np.ndarray | float) -> Network:
    """`with_away` on arrays. A group with too little time spends all that it has away."""
    home, before = homes(network), time_away(network)
    factor = np.divide(away, before, out=(away + before > 0) * 1.0, where=before > 0)
    layers = changed_layers(network, lambda layer, moving: _scaled(layer, home, np.where(moving, factor, 1)))
    return replace(network, layers=layers)


def _scaled(layer: sparse.csr_array, home: np.ndarray, factor: np.ndarray) -> sparse.csr_array:
    travel = elsewhere(layer, home)
    total, before = layer.sum(axis=1), travel.sum(axis=1)
    after = np.minimum(before * factor, total)
    travel.data *= np.repeat(after / np.where(before > 0, before, 1), np.diff(travel.indptr))
    return travel + at_home(total - after, home, layer.shape)
