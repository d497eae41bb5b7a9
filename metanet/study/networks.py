"""From a study's [mobility] and [strata] to a graph."""

import inspect
from collections.abc import Mapping
from typing import Any

import networkx as nx
import pandas as pd

from metanet import mobility
from metanet._errors import InputError, listing, suggestion
from metanet.io.tables import read_table
from metanet.study.blame import under
from metanet.study.region import Region
from metanet.study.schema import Mobility, Stratum

METHODS = [name for name in mobility.__all__ if name not in ("cpc", "split_groups", "with_away")]
_ON_NODES = ("name", "humans", "latitude", "longitude", "geometry")


def keys_of(method: str) -> set[str]:
    """The keys that a method takes: its builder's own arguments."""
    if method not in METHODS:
        raise InputError(f"There is no mobility {method!r}.{suggestion(method, METHODS)}")
    keys = set(inspect.signature(getattr(mobility, method)).parameters) & set(Mobility.model_fields)
    return keys | {"flows", "stay", "away"} if method in ("from_flows", "fit_gravity") else keys


def method_of(entry: Mobility) -> str:
    implied = "from_flows" if entry.flows else "from_topology" if entry.topology else "gravity"
    return implied if entry.method is None else entry.method


def build(region: Region, entry: Mobility, key: str, away: Any = None) -> nx.DiGraph:
    """The graph of places. ``away`` serves if the entry does not say how long people are away."""
    # Only these columns: others, such as `kind` or `home`, would mean something else on a graph.
    patches = region.patches[[column for column in _ON_NODES if column in region.patches]]
    with under(key):
        method, options = method_of(entry), entry.options("method", "name")
        _check(method, options)
        if entry.away is not None:
            options["away"] = region.everywhere(entry.away)
        elif away is not None and entry.stay is None:
            options["away"] = away
        if entry.hub is not None:
            (options["hub"],) = region.ids([entry.hub])
        if entry.topology:
            from metanet.io.graphml import read_graph

            options["topology"] = read_graph(entry.topology)
        if entry.distances:
            options["distances"] = _distances(entry.distances, key)
        if entry.flows is None:
            return getattr(mobility, method)(patches, **options)
        time = {name: options.pop(name) for name in ("away", "stay") if name in options}
        with under(f"{key}.flows"):
            observed = mobility.from_flows(
                patches, options.pop("flows").file, **time, **entry.flows.options("file")
            )
        return observed if method == "from_flows" else _fitted(patches, observed, options)


def _check(method: str, options: Mapping[str, Any]) -> None:
    keys = keys_of(method)
    if extra := [key for key in options if key not in keys]:
        users = [other for other in METHODS if extra[0] in keys_of(other)]
        raise InputError(
            f"{extra[0]}= is not for {method}, but for {listing(users)}. Leave it out, or use one of those."
        )
    if absent := keys.intersection(["flows", "topology"]) - options.keys():
        raise InputError(f"{method} needs a file. Give it with {absent.pop()}=.")
    if {"away", "stay"} <= options.keys():
        raise InputError("away= and stay= both set the time away from home. Keep one of them.")


def _distances(table: Any, key: str) -> Any:
    if not (reading := table.options("file")):
        return table.file
    with under(f"{key}.distances"):
        return read_table(table.file, **reading)


def _fitted(patches: pd.DataFrame, observed: nx.DiGraph, options: dict[str, Any]) -> nx.DiGraph:
    fitted = mobility.fit_gravity(patches, observed, **options)
    note = f"The gravity law was fitted to observed flows, of which it reproduces {fitted.cpc:.0%} (CPC)."
    fitted.graph.graph["notes"] = [*observed.graph["notes"], *fitted.graph.graph["notes"], note]
    return fitted.graph


def stratified(region: Region, graph: nx.DiGraph, strata: Mapping[str, Stratum]) -> nx.DiGraph:
    """``graph`` with each place split into the strata, if there are any."""
    if not strata:
        return graph
    shares, times, graphs, own = (dict[Any, Any]() for _ in range(4))
    for name, stratum in strata.items():
        with under(f"strata.{name}"):
            shares[name] = region.everywhere(stratum.share)
            own[name] = {key: region.everywhere(value) for key, value in stratum.parameters.items()}
            if stratum.away is not None:
                times[name] = region.everywhere(stratum.away)
        if stratum.mobility:
            graphs[name] = build(region, stratum.mobility, f"strata.{name}.mobility", away_in(graph))
    with under("strata"):
        return mobility.split_groups(graph, shares, away=times, graphs=graphs, parameters=own)


def away_in(graph: nx.DiGraph) -> Any:
    """The time away in a graph of places, as a builder takes it."""
    if isinstance(away := graph.graph["mobility"].get("away"), float):
        return away
    shares = {a: sum(edge["weight"] for b, edge in graph[a].items() if b != a) for a in graph}
    return pd.Series(shares, dtype=float).clip(upper=1)
