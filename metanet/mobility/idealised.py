"""Networks that ignore geography. Places are taken in the order of their ids."""

from collections.abc import Hashable
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from scipy import sparse

from metanet._errors import InputError, listing, suggestion
from metanet._options import number, whole
from metanet.mobility.options import ByPlace, amounts
from metanet.mobility.places import Places, adjacency
from metanet.mobility.thinning import check_size


def isolated(patches: pd.DataFrame, *, away: ByPlace = 0.1) -> nx.DiGraph:
    """Nobody travels. `away` has no effect: it is accepted so that all builders can be called alike."""
    places = Places(patches)
    graph = places.travel((len(places), len(places)), away, {"method": "isolated"})
    graph.graph["mobility"]["away"] = 0.0
    return graph


def fully_mixed(patches: pd.DataFrame, *, away: ByPlace = 0.1) -> nx.DiGraph:
    """Split each place's time `away` among all the others, in proportion to their `humans`."""
    places = Places(patches)
    check_size(len(places) * (len(places) - 1), "Use random, which mixes places with few links.")
    links = np.tile(places.humans, (len(places), 1))
    np.fill_diagonal(links, 0)
    return places.travel(links, away, {"method": "fully_mixed"})


def star(patches: pd.DataFrame, *, away: ByPlace = 0.1, hub: Hashable | None = None) -> nx.DiGraph:
    """Everyone visits the `hub`, by default the most populous place. Its people visit the rest equally."""
    places = Places(patches)
    if hub is not None and hub not in places.ids:
        raise InputError(f"The hub {hub!r} is not the id of a place.{suggestion(hub, places.ids)}")
    centre = int(places.humans.argmax()) if hub is None else places.ids.index(hub)
    others = np.delete(np.arange(len(places)), centre)
    links = adjacency((others, np.full_like(others, centre)), len(places), both_ways=True)
    return places.travel(links, away, {"method": "star", "hub": str(places.ids[centre])})


def ring(patches: pd.DataFrame, *, away: ByPlace = 0.1, neighbours: int = 2) -> nx.DiGraph:
    """Places stand in a circle in the order of their ids, and visit `neighbours`, half on each side."""
    places = Places(patches)
    links = _lattice(len(places), neighbours, 0, 0)
    return places.travel(links, away, {"method": "ring", "neighbours": int(neighbours)})


def small_world(
    patches: pd.DataFrame, *, away: ByPlace = 0.1, neighbours: int = 4, rewiring: float = 0.1, seed: int = 0
) -> nx.DiGraph:
    """A `ring` in which each link moves at random with probability `rewiring` (Watts and Strogatz 1998)."""
    places = Places(patches)
    rewiring, seed = number(rewiring, "rewiring", most=1), whole(seed, "seed", least=0)
    links = _lattice(len(places), neighbours, rewiring, seed)
    settings = {"method": "small_world", "neighbours": int(neighbours), "rewiring": rewiring, "seed": seed}
    return places.travel(links, away, settings)


def scale_free(
    patches: pd.DataFrame, *, away: ByPlace = 0.1, neighbours: int = 2, seed: int = 0
) -> nx.DiGraph:
    """Preferential attachment (Barabási and Albert 1999): each place links to `neighbours` earlier ones.

    Places join from the most populous down, so that the hubs tend to be large.
    """
    places, seed = Places(patches), whole(seed, "seed", least=0)
    count = min(whole(neighbours, "neighbours"), len(places) - 1)
    check_size(2 * count * len(places), "Ask for fewer neighbours.")
    topology = nx.barabasi_albert_graph(len(places), count, seed) if count else nx.empty_graph(1)
    links = _two_way(topology, np.argsort(-places.humans, kind="stable"))
    return places.travel(links, away, {"method": "scale_free", "neighbours": count, "seed": seed})


def random(patches: pd.DataFrame, *, away: ByPlace = 0.1, neighbours: int = 4, seed: int = 0) -> nx.DiGraph:
    """Each place splits its time `away` equally among `neighbours` others, drawn at random."""
    places, seed = Places(patches), whole(seed, "seed", least=0)
    count = min(whole(neighbours, "neighbours"), len(places) - 1)
    check_size(count * len(places), "Ask for fewer neighbours.")
    homes = np.arange(len(places))
    targets = draw_destinations(homes, np.full_like(homes, count), len(places), np.random.default_rng(seed))
    links = adjacency((np.repeat(homes, count), targets), len(places))
    return places.travel(links, away, {"method": "random", "neighbours": count, "seed": seed})


def from_topology(
    patches: pd.DataFrame, topology: nx.Graph, *, away: ByPlace = 0.1, weight: str | None = None
) -> nx.DiGraph:
    """Split each place's time `away` among its neighbours in any networkx graph.

    The split is equal, or in proportion to the edge attribute named by `weight`. The nodes are the places'
    ids; or they are 0, 1, 2, ..., as networkx's generators make them, and stand for the rows of `patches`.

    >>> import networkx as nx, pandas as pd
    >>> towns = pd.DataFrame({"humans": 100}, index=["a", "b", "c"])
    >>> dict(from_topology(towns, nx.path_graph(3))["b"])
    {'a': {'weight': 0.05}, 'c': {'weight': 0.05}}
    """
    places = Places(patches)
    if not isinstance(topology, nx.Graph):
        raise InputError(f"topology must be a networkx graph, not a {type(topology).__name__}.")
    position = _positions(places, topology)
    edges = [edge for edge in topology.to_directed(as_view=True).edges(data=True) if edge[0] != edge[1]]
    strengths = pd.Series(
        [1.0 if weight is None else data.get(weight) for *_, data in edges],
        index=pd.Index([edge[:2] for edge in edges], tupleize_cols=False),
    )
    ends = np.array([(position[a], position[b]) for a, b, _ in edges], dtype=int).reshape(-1, 2)
    values = amounts(strengths, f"The edge attribute {weight!r}")
    links = sparse.csr_array((values, tuple(ends.T)), shape=(len(places), len(places)))
    return places.travel(links.sign() if weight is None else links, away, {"method": "from_topology"})


def draw_destinations(
    homes: np.ndarray, counts: np.ndarray, size: int, rng: np.random.Generator
) -> np.ndarray:
    """For each home in turn, its count of distinct other places, in random order."""
    owners, wide = np.repeat(np.arange(len(homes)), counts), counts * 16 >= size
    drawn, shuffled = np.empty(len(owners), dtype=np.int64), wide[owners]
    others = np.tile(np.arange(size - 1), (wide.sum(), 1))
    drawn[shuffled] = rng.permuted(others, axis=1, out=others)[np.arange(size - 1) < counts[wide, None]]
    unsettled = again = np.flatnonzero(~shuffled)
    while len(again):  # short rows are drawn freely, and repeats drawn again
        drawn[again] = rng.integers(size - 1, size=len(again))
        unsettled = unsettled[np.isin(owners[unsettled], owners[again])]
        again = unsettled[pd.Index(owners[unsettled] * size + drawn[unsettled]).duplicated()]
    return drawn + (drawn >= homes[owners])


def _lattice(size: int, neighbours: int, rewiring: float, seed: int) -> sparse.csr_array:
    if whole(neighbours, "neighbours", least=2) % 2:
        raise InputError(f"neighbours must be even, since half stand on each side, not {neighbours}.")
    count = min(int(neighbours), size)
    check_size(count * size, "Ask for fewer neighbours.")
    return _two_way(nx.watts_strogatz_graph(size, count, rewiring, seed), np.arange(size))


def _two_way(topology: nx.Graph, positions: np.ndarray) -> sparse.csr_array:
    ends = positions[np.array(list(topology.edges), dtype=int).reshape(-1, 2)]
    return adjacency(ends.T, len(positions), both_ways=True)


def _positions(places: Places, topology: nx.Graph) -> dict[Any, int]:
    by_id = {key: position for position, key in enumerate(places.ids)}
    unknown = [node for node in topology if node not in by_id]
    if not unknown:
        return by_id
    if set(topology) != set(range(len(places))):
        raise InputError(
            f"The topology's nodes {listing(unknown)} are not places. Label its nodes with ids such as "
            f"{listing(places.ids[:3])}, or from 0 to {len(places) - 1} for the rows of the table "
            "(networkx.convert_node_labels_to_integers)."
        )
    places.notes.append("The topology's nodes 0, 1, 2, ... were taken as the rows of the table of places.")
    return {row: by_id[key] for row, key in enumerate(places.patches.index)}
