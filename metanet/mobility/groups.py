"""Splitting places into groups, by age or any other stratum."""

from collections.abc import Hashable, Mapping
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from scipy import sparse

from metanet._errors import InputError, listing, suggestion
from metanet.mobility.away import checked_away, network_away
from metanet.mobility.layers import edges_of, is_place, read_network, without_edges
from metanet.mobility.options import ByPlace, amounts, by_place, shares_by_place
from metanet.network.network import Network

_ROUNDING = 0.005  # published shares are rounded
_OWN = ("kind", "home", "humans", "stratum")


def split_groups(
    graph: nx.DiGraph,
    shares: Mapping[Hashable, ByPlace],
    *,
    away: Mapping[Hashable, ByPlace] | None = None,
    graphs: Mapping[Hashable, nx.DiGraph] | None = None,
    parameters: Mapping[Hashable, Mapping[str, ByPlace]] | None = None,
) -> nx.DiGraph:
    """Turn each place into a patch with the same id, and a group ``"id:stratum"`` for each stratum.

    Strata travel as their place did, and take their parameters from it, unless told otherwise. Identical
    strata leave R0 unchanged. Every value by place is a number, a node attribute's name or a mapping by id.

    Parameters
    ----------
    shares
        Each stratum's part of the people. In every place they add up to 1, or to its `humans`.
    away
        A stratum's own share of time away from home.
    graphs
        A stratum's own network on the same places, of which only the edges are used.
    parameters
        A stratum's own group parameters, such as ``{"children": {"recovery": 0.05}}``.

    Examples
    --------
    >>> import pandas as pd
    >>> from metanet.mobility import ring
    >>> towns = ring(pd.DataFrame({"humans": [1000, 400]}, index=["a", "b"]))
    >>> split = split_groups(towns, {"young": 0.25, "old": 0.75}, away={"young": 0})
    >>> split.nodes["a:young"]["humans"], list(split["a:young"]), list(split["a:old"])
    (250.0, ['a'], ['a', 'b'])
    """
    network, names = read_network(graph, "weight_vector")
    places = network.groups[is_place(network)]
    if places.empty:
        raise InputError("The graph has only groups and patches. Split a graph of places, and only once.")
    table = pd.DataFrame([graph.nodes[place] for place in places], index=places)
    people = _people(shares, table, graph.graph.get("humans"))
    away, graphs, parameters = (
        _by_stratum(given, name, shares)
        for name, given in (("away", away), ("graphs", graphs), ("parameters", parameters))
    )
    result = without_edges(graph)
    for place in places:
        result.nodes[place].pop("humans", None)
        result.nodes[place]["kind"] = "patch"
    bare = np.flatnonzero(~is_place(network))
    rows = {name: network.layers[name][bare] for name in names}
    result.add_edges_from(edges_of(rows, network.groups[bare].tolist(), network.patches.tolist()))
    for stratum in shares:
        own = {"humans": people[stratum], **_own_parameters(parameters.get(stratum, {}), stratum, table)}
        ids = _add_groups(result, places.tolist(), stratum, own)
        wanted = shares_by_place(away[stratum], f"away of {stratum!r}", table) if stratum in away else None
        layers = _travel(network, names, graphs.get(stratum), wanted)
        result.add_edges_from(edges_of(layers, ids, network.patches.tolist()))
    result.graph.setdefault("notes", []).append(f"Each place is split into the groups {listing(shares, 30)}.")
    if isinstance(result.graph.get("mobility"), dict) and (away or graphs):
        result.graph["mobility"]["away"] = "by group"
    return result


def _by_stratum(given: Any, name: str, strata: Mapping[Hashable, Any]) -> dict[Hashable, Any]:
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"{name} goes by stratum, as in {name}={{{next(iter(strata))!r}: ...}}.")
    for stratum in given or {}:
        if stratum not in strata:
            raise InputError(
                f"{name} names {stratum!r}, which is not a stratum.{suggestion(stratum, strata)}"
            )
    return dict(given or {})


def _people(shares: Any, table: pd.DataFrame, default: Any) -> dict[Hashable, np.ndarray]:
    if not isinstance(shares, Mapping) or not shares:
        raise InputError("shares gives each stratum's part, as in {'children': 0.3, 'adults': 0.7}.")
    given = table.get("humans", pd.Series(np.nan, index=table.index))
    humans = amounts(given if default is None else given.fillna(default), "humans")
    parts = np.array([by_place(value, f"The share of {key!r}", table) for key, value in shares.items()])
    total = parts.sum(axis=0)
    as_shares, as_people = np.abs(total - 1) <= _ROUNDING, np.abs(total - humans) <= _ROUNDING * humans
    if (wrong := ~(as_shares | as_people) & (humans > 0)).any():
        raise InputError(
            "The strata must add up to 1, or to the place's humans, and do not in "
            f"{listing(table.index[wrong])} ({total[wrong][0]:,.6g} for {humans[wrong][0]:,.0f} people). "
            "Add a stratum for everyone else."
        )
    return dict(zip(shares, parts / np.where(total > 0, total, 1) * humans, strict=True))


def _own_parameters(given: Any, stratum: Hashable, table: pd.DataFrame) -> dict[str, np.ndarray]:
    if not isinstance(given, Mapping) or any(name in _OWN for name in given):
        raise InputError(
            f"The parameters of {stratum!r} must map names to values, as in {{'recovery': 0.1}}, and "
            f"cannot set {listing(_OWN)}."
        )
    return {name: by_place(value, f"{name} of {stratum!r}", table) for name, value in given.items()}


def _add_groups(
    graph: nx.DiGraph, places: list[Hashable], stratum: Hashable, own: dict[str, np.ndarray]
) -> list[str]:
    ids = [f"{place}:{stratum}" for place in places]
    for position, (group, place) in enumerate(zip(ids, places, strict=True)):
        if group in graph:
            raise InputError(f"The id {group!r} would stand for two nodes. Rename the stratum or the place.")
        data = {"name": f"{graph.nodes[place].get('name', place)} ({stratum})", "stratum": stratum}
        values = {name: float(column[position]) for name, column in own.items()}
        graph.add_nodes_from([(group, {"kind": "group", "home": place, **data, **values})])
    return ids


def _travel(
    network: Network, names: list[str], graph: nx.DiGraph | None, away: np.ndarray | None
) -> dict[str, sparse.csr_array]:
    """A stratum's layers, from place to patch. Its mosquitoes do what its place's did."""
    places = network.groups[is_place(network)]
    route, own = (network, names) if graph is None else read_network(graph)
    rows, columns = route.groups.get_indexer(places), route.patches.get_indexer(network.patches)
    if different := {*places[rows < 0], *set(route.patches).symmetric_difference(network.patches)}:
        raise InputError(f"A stratum's graph must have the same places, but differs in {listing(different)}.")
    if away is not None:
        wanted = np.zeros(route.shape[0])
        wanted[rows] = away
        route = network_away(route, checked_away(route, wanted))
    layers = {name: route.layers[name][rows][:, columns] for name in own if not _of_mosquitoes(name)}
    return layers | {name: network.layers[name][is_place(network)] for name in names if _of_mosquitoes(name)}


def _of_mosquitoes(layer: str) -> bool:
    return layer.startswith("weight_vector")
