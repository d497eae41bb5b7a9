"""Graphs as GraphML that other programs can open, and that comes back as it was.

GraphML has text ids and plain values only. Anything else is written as text, and its element gets a
``metanet`` attribute: JSON that says how to restore it.
"""

import datetime
import io
import json
import os
import re
from collections.abc import Hashable, Mapping
from typing import Any

import networkx as nx
import numpy as np

from metanet._errors import InputError, listing
from metanet.io import limits
from metanet.io.writing import replacing_file

_KEY = "metanet"
_NOT_XML = re.compile("[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]")
_RESERVED = (_KEY, "id", "key", "node_default", "edge_default")  # networkx gives these a meaning


def write_graph(graph: nx.Graph, path: str | os.PathLike[str]) -> None:
    """Write a graph as GraphML, replacing the file only once the new one is whole.

    `read_graph` restores its ids, geometry, and attributes, including nested and missing ones.
    NumPy scalars come back as Python numbers.
    """
    if not isinstance(graph, nx.Graph) or graph.is_multigraph():
        raise InputError(f"write_graph takes a networkx DiGraph or Graph, not a {type(graph).__name__}.")
    plain = nx.DiGraph() if graph.is_directed() else nx.Graph()
    plain.graph.update(_flat(graph.graph, "the graph"))
    labels = _labels(graph)
    for node, data in graph.nodes(data=True):
        restore = {} if labels[node] == node else {"id": _encoded(node, f"node {node!r}")}
        plain.add_nodes_from([(labels[node], _flat(data, f"node {node!r}", restore))])
    plain.add_edges_from((labels[u], labels[v], _flat(d, (u, v))) for u, v, d in graph.edges(data=True))
    with replacing_file(path) as staged, staged.open("wb") as stream:
        nx.write_graphml_xml(plain, stream)


def read_graph(path: str | os.PathLike[str]) -> nx.Graph:
    """Read GraphML, from `write_graph` or from another program (whose ids arrive as text).

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_graph(nx.DiGraph([(1, ("a", 2), {"weight": 0.1})]), pathlib.Path(folder, "g.graphml"))
    ...     list(read_graph(pathlib.Path(folder, "g.graphml")).edges(data="weight"))
    [(1, ('a', 2), 0.1)]
    """
    file = limits.existing_file(path)
    try:
        plain = nx.read_graphml(io.BytesIO(_xml(file.read_bytes(), file.name)))
        if plain.is_multigraph():
            twice = [(u, v) for u, v, key in plain.edges if plain.number_of_edges(u, v) > 1]
            raise InputError(
                f"{file.name} has more than one edge for {listing(dict.fromkeys(twice))}. Keep one."
            )
        return _restored(plain)
    except InputError:
        raise
    except Exception as error:  # the XML, networkx, JSON and shape parsers each have their own
        raise InputError(f"{file.name} is not valid GraphML ({error}). Export the graph again.") from None


def _xml(data: bytes, source: str) -> bytes:
    """The document in UTF-8, whatever an editor has saved it as since its encoding was declared."""
    from metanet.io.encoding import decode

    declared = re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w-]+)""", data)
    try:
        text = data.decode("utf-8-sig")  # exactly, with none of the repairs that tables get
    except UnicodeError:
        text = ""
    if not text or "\0" in text:
        text = decode(data, source, [], hint=declared[1].decode() if declared else "")
    if "<!ENTITY" in text:
        raise InputError(f"{source} declares XML entities, which GraphML does not use. Remove them.")
    return re.sub(r"\A\s*(?:<\?xml[^>]*>)?", "", text.rstrip("\x1a")).encode("utf-8")


def _labels(graph: nx.Graph) -> dict[Hashable, str]:
    """A distinct text id for each node, even where 1 and "1" are both nodes."""
    labels: dict[Hashable, str] = {n: str(n) for n in graph if isinstance(n, str) and _is_safe(n)}
    taken = set(labels.values())
    for node in graph:
        if node not in labels:
            label = _NOT_XML.sub("?", " ".join(str(node).split())) or "?"
            while label in taken:
                label += "'"
            labels[node] = label
            taken.add(label)
    return labels


def _is_safe(text: str) -> bool:
    return bool(text) and not _NOT_XML.search(text)


def _flat(data: Mapping[Any, Any], owner: object, restore: dict[str, Any] | None = None) -> dict[str, Any]:
    flat, restore = {}, restore or {}
    for name, value in data.items():
        if isinstance(value, np.number | np.bool_ | np.str_):
            value = value.item()
        usable = isinstance(name, str) and _is_safe(name) and name not in _RESERVED
        if usable and (type(value) in (bool, int, float) or (type(value) is str and _is_safe(value))):
            flat[name] = value
        elif usable and hasattr(value, "wkt") and hasattr(value, "geom_type"):
            flat[name] = _wkt(value)
            restore.setdefault("shapes", []).append(name)
        else:
            pair = [_encoded(item, f"{name!r} of {owner}") for item in (name, value)]
            restore.setdefault("values", []).append(pair)
    return flat | {_KEY: json.dumps(restore)} if restore else flat


def _wkt(shape: Any) -> str:
    """Text with every digit, which the library's own writer stops short of."""
    import shapely

    numbers = iter(shapely.get_coordinates(shape, include_z=shape.has_z).ravel().tolist())
    return re.sub(r"-?\d[\d.]*(?:e[+-]?\d+)?", lambda _: repr(next(numbers)), shape.wkt)


def _encoded(value: Any, owner: str) -> Any:
    """JSON for a value; whatever JSON lacks is a one-entry object, tagged with its type."""
    if isinstance(value, np.ndarray):
        return {"array": _encoded(value.tolist(), owner)}
    if isinstance(value, np.generic):
        return _encoded(
            value.astype("datetime64[us]").item() if value.dtype.kind == "M" else value.item(), owner
        )
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, list):
        return [_encoded(item, owner) for item in value]
    if isinstance(value, Mapping):
        return {"dict": [_encoded(list(pair), owner) for pair in value.items()]}
    for kind in (tuple, set, frozenset):
        if isinstance(value, kind):
            return {kind.__name__: _encoded(list(value), owner)}
    if type(value).__name__ in ("NAType", "NaTType"):
        return {"missing": type(value).__name__.removesuffix("Type")}
    if isinstance(value, datetime.date):
        return {"datetime" if isinstance(value, datetime.datetime) else "date": value.isoformat()}
    if hasattr(value, "geom_type") and hasattr(value, "wkt"):
        return {"shape": _wkt(value)}
    if type(value).__name__ == "CRS":
        return {"crs": value.srs}
    raise InputError(
        f"GraphML cannot hold {owner}, which is a {type(value).__name__}. "
        "Remove it, or make it a number, text, list or dictionary."
    )


def _decoded(value: Any) -> Any:
    if isinstance(value, list):
        return [_decoded(item) for item in value]
    if not isinstance(value, dict):
        return value
    ((tag, content),) = value.items()
    return _builder(tag)(_decoded(content))


def _builder(tag: str) -> Any:
    if tag == "shape":
        import shapely

        return shapely.from_wkt
    if tag == "crs":
        import pyproj

        return pyproj.CRS
    if tag == "missing":
        import pandas as pd

        return {"NA": pd.NA, "NaT": pd.NaT}.__getitem__
    times = {"date": datetime.date.fromisoformat, "datetime": datetime.datetime.fromisoformat}
    return {"array": np.array, "dict": dict, "tuple": tuple, "set": set, "frozenset": frozenset, **times}[tag]


def _unflat(data: dict[str, Any]) -> tuple[dict[Any, Any], dict[str, Any]]:
    """The attributes as they were, and the record that restored them."""
    if _KEY not in data:
        return data, {}
    restore = json.loads(data.pop(_KEY))
    data |= {name: _builder("shape")(data[name]) for name in restore.get("shapes", [])}
    return data | dict(_decoded(restore.get("values", []))), restore


def _restored(plain: nx.Graph) -> nx.Graph:
    node_default, edge_default = plain.graph.pop("node_default", {}), plain.graph.pop("edge_default", {})
    graph = type(plain)()
    graph.graph.update(_unflat(plain.graph)[0])
    nodes = {}
    for label, data in plain.nodes(data=True):
        attributes, restore = _unflat(node_default | data)
        nodes[label] = _decoded(restore.get("id", label))
        graph.add_nodes_from([(nodes[label], attributes)])
    graph.add_edges_from(
        (nodes[u], nodes[v], _unflat(edge_default | d)[0]) for u, v, d in plain.edges(data=True)
    )
    return graph
