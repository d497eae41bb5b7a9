"""Keeping a large network sparse.

A link's importance is the larger of two shares: of its origin's travellers, and of its destination's
visitors. The most important links are kept, with whatever others hold the network together, and are
rescaled so that each place sends and receives as many people as before.
"""

from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from metanet._errors import InputError
from metanet._options import whole
from metanet.mobility.distances import Distances, Reach
from metanet.mobility.places import rows_summing_to

Law: TypeAlias = Callable[[Reach], np.ndarray]

MOST_EDGES = 20_000_000
_EXACT_PLACES = 500
_SURVEYED_ORIGINS, _SURVEYED_PAIRS = 128, 120_000_000
_BALANCING_ROUNDS = 30


def check_size(edges: int, remedy: str) -> None:
    """Refuse a graph that would take more than about 6 GB."""
    if edges > MOST_EDGES:
        raise InputError(f"This network would have {edges:,} edges; the limit is {MOST_EDGES:,}. {remedy}")


def links_per_place(links: int | None, size: int) -> int:
    """How many links a place keeps, on average."""
    if links is None:
        links = size if size <= _EXACT_PLACES else 128 if size <= 2000 else 64 if size <= 20_000 else 32
    links = min(whole(links, "links"), max(size - 1, 1))
    check_size(links * size, "Pass a smaller links=.")
    return links


def thinned(
    distances: Distances, reaches: list[Reach], law: Law, links: int, *, long_tail: bool
) -> tuple[sparse.csr_array, float]:
    """Each origin's split of its time away, and the share of all travel on the links left out.

    A law with a `long_tail` sends so many people beyond the likely pairs that where they go matters.
    """
    size, humans = len(distances.places), distances.places.humans
    pool, far = _shares(reaches, law, size)
    if pool.nnz <= (links * size if len(reaches) == 1 else 0):
        return pool.tocsr(), 0.0
    # An empty place counts for a little, so that its links are ranked like any other's.
    people = np.maximum(humans, 1e-9 * (humans.max() or 1))
    listed, unlisted = np.ones(size), np.zeros(size)
    if len(reaches) > 1 and long_tail:
        listed, unlisted = _survey(distances, reaches[1], law, people, far)
    travellers = pool.data * (people * listed)[pool.row]
    visitors = np.bincount(pool.col, travellers, size) + unlisted
    importance = np.maximum(pool.data, travellers / visitors[pool.col])
    keep = _best(pool.row, pool.data, size) | _best(pool.col, travellers, size)
    budget = min(links * size, pool.nnz)
    keep[np.argpartition(importance, -budget)[-budget:]] = True
    _reconnect(pool, keep, importance, humans > 0)
    kept, dropped = _part(pool, keep), travellers[~keep].sum() / travellers.sum()
    if len(reaches) > 1:
        dropped = _estimate_dropped(distances, law, kept, people)
    return _balanced(kept, people, visitors), float(dropped)


def _shares(reaches: list[Reach], law: Law, size: int) -> tuple[sparse.coo_array, np.ndarray]:
    """The split among the listed pairs, and by origin the part of it beyond the radius listed in full."""
    parts, far = [], np.zeros(size)
    for reach in reaches:
        split = _split(law(reach))
        some = split > 0
        far[reach.origins] = split.sum(axis=1, where=reach.distance > reach.radius)
        parts.append((split[some], np.repeat(reach.origins, some.sum(axis=1)), reach.targets[some]))
    shares, origins, targets = map(np.concatenate, zip(*parts, strict=True))
    return sparse.coo_array((shares, (origins, targets)), shape=(size, size)), far


def _split(pull: np.ndarray) -> np.ndarray:
    total = pull.sum(axis=1, keepdims=True)
    return pull / np.where(total > 0, total, 1)


def _full_rows(
    distances: Distances, law: Law, origins: np.ndarray, people: np.ndarray, count: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """In batches, the homes of `count` people spread evenly over `origins`, and their exact splits."""
    from scipy.spatial import KDTree

    nearby = KDTree(distances.positions.points[origins]).indices  # an order that keeps neighbours close
    running = np.cumsum(people[origins[nearby]])
    sample = nearby[np.searchsorted(running, (np.arange(count) + 0.5) / count * running[-1])]
    for rows in np.array_split(sample, min(count, 1 + count * len(people) // 100_000)):
        yield rows, _split(law(distances.to_all(origins[rows])))


def _survey(
    distances: Distances, reach: Reach, law: Law, people: np.ndarray, far: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Estimate the share of each origin's travel that `reach` lists, and the visitors that it omits."""
    size = len(people)
    count = max(min(size // 6, _SURVEYED_PAIRS // size), _SURVEYED_ORIGINS)
    omitted, beyond = np.zeros(size), 0.0
    for rows, split in _full_rows(distances, law, reach.origins, people, count):
        np.put_along_axis(split, reach.targets[rows], 0, axis=1)
        omitted += split.sum(axis=0)
        beyond += far[reach.origins[rows]] @ (1 - split.sum(axis=1))
    # What an origin sends to omitted places goes with what it sends to the distant places that are listed.
    listed = 1 / (1 + far * omitted.sum() / max(beyond, 1e-9))
    return listed, omitted / (omitted.sum() or 1) * (people @ (1 - listed))


def _estimate_dropped(distances: Distances, law: Law, kept: sparse.csr_array, people: np.ndarray) -> float:
    batches = _full_rows(distances, law, np.arange(len(people)), people, _SURVEYED_ORIGINS)
    return sum(split[kept[rows].toarray() == 0].sum() for rows, split in batches) / _SURVEYED_ORIGINS


def _part(pool: sparse.coo_array, which: np.ndarray) -> sparse.csr_array:
    return sparse.csr_array((pool.data[which], (pool.row[which], pool.col[which])), shape=pool.shape)


def _best(owners: np.ndarray, values: np.ndarray, size: int, within: float = 1) -> np.ndarray:
    """Mark each owner's largest value, once; or with `within`, all that reach that fraction of it."""
    largest = np.zeros(size)
    np.maximum.at(largest, owners, values)
    marked = values >= within * largest[owners]
    if within == 1:
        tied = np.flatnonzero(marked)
        marked[tied] = False
        marked[tied[np.unique(owners[tied], return_index=True)[1]]] = True
    return marked


def _reconnect(pool: sparse.coo_array, keep: np.ndarray, importance: np.ndarray, peopled: np.ndarray) -> None:
    """Add to `keep` the strongest links between its strong components, until they are those of `pool`."""
    count, labels = connected_components(_part(pool, keep), connection="strong")
    if len(np.unique(labels[peopled])) <= 1:
        return
    wanted = connected_components(pool, connection="strong")[1]
    crossing, within = np.flatnonzero(wanted[pool.row] == wanted[pool.col]), 1.0
    while len(crossing := crossing[labels[pool.row[crossing]] != labels[pool.col[crossing]]]):
        for ends in pool.row, pool.col:
            keep[crossing[_best(labels[ends[crossing]], importance[crossing], count, within)]] = True
        count, labels = connected_components(_part(pool, keep), connection="strong")
        within *= 0.7


def _balanced(kept: sparse.csr_array, people: np.ndarray, visitors: np.ndarray) -> sparse.csr_array:
    """Iterative proportional fitting, which ends on the origins: their totals are exact."""
    pull = np.ones(len(people))
    for _ in range(_BALANCING_ROUNDS):
        sent = kept @ pull
        received = pull * (np.divide(people, sent, out=np.zeros_like(sent), where=sent > 0) @ kept)
        pull *= np.divide(visitors, received, out=np.ones_like(pull), where=received > 0)
        pull = pull.clip(1e-3, 1e3)  # the kept links may be unable to meet both totals
    kept.data *= pull[kept.indices]
    return rows_summing_to(kept, np.ones(len(people)))
