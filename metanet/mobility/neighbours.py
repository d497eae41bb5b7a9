"""Travel to neighbours only: the nearest places, or those across a border."""

from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from metanet._errors import InputError, listing, warn
from metanet._options import choice, number, whole
from metanet.mobility.distances import Distances, Source
from metanet.mobility.options import ByPlace
from metanet.mobility.places import Places, adjacency
from metanet.mobility.positions import shapes_of
from metanet.mobility.thinning import check_size

_KM_PER_DEGREE = 111.2
_SLIVER_KM, _SLIVER_SHARE = 0.1, 0.01


def nearest(
    patches: pd.DataFrame, *, away: ByPlace = 0.1, neighbours: int = 5, distances: Source | None = None
) -> nx.DiGraph:
    """Split each place's time `away` equally among its nearest `neighbours`. Ties go to the lower id."""
    places = Places(patches)
    count = min(whole(neighbours, "neighbours"), len(places) - 1)
    check_size(count * len(places), "Ask for fewer neighbours.")
    between, everyone = Distances(places, distances), np.arange(len(places))
    if between.matrix is None:  # with spares, since straight lines and geodesics rank a little differently
        targets = np.sort(between.to_nearest(2 * count + 8, everyone, everyone), axis=1)
    else:
        targets = np.broadcast_to(everyone, between.matrix.shape)
    distance = between.between(everyone[:, None], targets).round(9)
    best = np.argsort(distance, axis=1, kind="stable")[:, :count]
    origins, rank = np.nonzero(np.isfinite(np.take_along_axis(distance, best, axis=1)))
    links = adjacency((origins, targets[origins, best[origins, rank]]), len(places))
    if (cut_off := _cut_off(links)).any():
        places.notes.append(f"No travel joins these places to the rest: {places.named(cut_off)}.")
    return places.travel(links, away, {"method": "nearest", "neighbours": count, "distances": between.label})


def contiguity(
    patches: pd.DataFrame, *, away: ByPlace = 0.1, tolerance: float | None = None, islands: str = "attach"
) -> nx.DiGraph:
    """Split each place's time `away` equally among the places that it touches, even at a corner.

    Shapes touch across a gap of up to `tolerance` kilometres: by default 100 m, or a hundredth of the
    smaller shape's width if that is less. With ``islands="attach"``, each separate part of the map is
    linked to the place whose centre is nearest; with ``"report"`` it stays apart. The graph's notes name
    them either way.
    """
    places = Places(patches)
    choice(islands, "islands", ("attach", "report"))
    tolerance = None if tolerance is None else number(tolerance, "tolerance")
    links = adjacency(_touching(places, tolerance), len(places), both_ways=True)
    cut_off = _cut_off(links)
    if cut_off.any() and islands == "attach":
        links, bridges = _attached(places, links)
        places.notes.append(f"Islands were linked to their nearest place: {listing(bridges)}.")
    elif cut_off.any():
        places.notes.append(f"These places are islands, cut off from the rest: {places.named(cut_off)}.")
        warn(places.notes[-1])
    return places.travel(links, away, {"method": "contiguity", "tolerance": tolerance, "islands": islands})


def _cut_off(links: sparse.csr_array) -> np.ndarray:
    labels = connected_components(links, directed=False)[1]
    return labels != np.bincount(labels).argmax()


def _touching(places: Places, tolerance: float | None) -> np.ndarray:
    import shapely

    shapes, crs = shapes_of(places)
    width = np.sqrt(np.nan_to_num(shapely.area(shapes)))
    if not width.any():
        raise InputError("Contiguity needs areas, and this map has none. For points, use nearest.")
    unit = _km_per_unit(crs)
    gap = np.full(len(shapes), (_SLIVER_KM if tolerance is None else tolerance) / unit)
    if tolerance is None:
        gap = np.minimum(gap, _SLIVER_SHARE * width)
    copies = [shapes]
    if crs.is_geographic and np.ptp(shapely.total_bounds(shapes)[::2]) > 359:
        copies.append(shapely.transform(shapes, lambda xy: xy + np.array([360, 0])))
    west, south, east, north = shapely.bounds(shapes).T
    boxes = shapely.box(west - gap, south - gap, east + gap, north + gap)
    shapely.prepare(shapes)
    found = []
    for copy in copies:
        i, j = pairs = shapely.STRtree(copy).query(boxes)
        i, j = pairs = pairs[:, i < j if copy is shapes else i != j]
        touch = shapely.intersects(shapes[i], copy[j])
        touch[~touch] = shapely.dwithin(
            shapes[i[~touch]], copy[j[~touch]], np.minimum(gap[i], gap[j])[~touch]
        )
        found.append(pairs[:, touch])
    shapely.destroy_prepared(shapes)
    return np.hstack(found)


def _km_per_unit(crs: Any) -> float:
    return _KM_PER_DEGREE if crs.is_geographic else crs.axis_info[0].unit_conversion_factor / 1000


def _attached(places: Places, links: sparse.csr_array) -> tuple[sparse.csr_array, list[str]]:
    """Link every part but the largest to its nearest outsider, until one part is left."""
    from scipy.spatial import KDTree

    points = Distances(places, None).positions.points
    tree, bridges = KDTree(points), {}
    while (found := connected_components(links, directed=False))[0] > 1:
        labels, sizes = found[1], np.bincount(found[1])
        parts = np.split(np.argsort(labels, kind="stable"), np.cumsum(sizes)[:-1])
        del parts[sizes.argmax()]
        for part in parts:
            if len(part) <= 64:  # the nearest outsider is among the len(part) + 1 nearest places
                length, target = tree.query(points[part], len(part) + 1)
                length[labels[target] == labels[part[0]]] = np.inf
            else:
                others = np.flatnonzero(labels != labels[part[0]])
                length, target = KDTree(points[others]).query(points[part], [1])
                target = others[target]
            best = np.unravel_index(length.argmin(), length.shape)
            i, j = part[best[0]], target[best]
            bridges[min(i, j), max(i, j)] = f"{places.ids[i]} to {places.ids[j]}"
        links = links.maximum(adjacency(np.transpose(list(bridges)), len(places), both_ways=True))
    return links, list(bridges.values())
