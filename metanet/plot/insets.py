"""Move far-off islands into boxes, so that they neither vanish nor shrink the mainland.

Everything here works on bounds: rows of west, south, east and north, in a plane of true aspect.
"""

from collections.abc import Iterator

import numpy as np

_MOST_BOXES = 5
_BOX = 0.11  # of the mainland's longer side


def hull(bounds: np.ndarray) -> np.ndarray:
    return np.r_[bounds[:, :2].min(axis=0), bounds[:, 2:].max(axis=0)]


def reach(box: np.ndarray) -> float:
    return float((box[2:] - box[:2]).max())


def grown(box: np.ndarray, margin: float) -> np.ndarray:
    return box + margin * np.array([-1, -1, 1, 1])


def meets(bounds: np.ndarray, box: np.ndarray) -> np.ndarray:
    return np.asarray(((bounds[:, :2] <= box[2:]) & (bounds[:, 2:] >= box[:2])).all(axis=1))


def _cuts(bounds: np.ndarray, members: np.ndarray) -> Iterator[tuple[float, np.ndarray, np.ndarray]]:
    """The widest empty strips across ``members``, each with those on its two sides."""
    for axis in 0, 1:
        order = members[np.argsort(bounds[members, axis], kind="stable")]
        gaps = bounds[order[1:], axis] - np.maximum.accumulate(bounds[order, axis + 2])[:-1]
        for at in np.argsort(-gaps)[:3]:
            if gaps[at] > 0:
                yield gaps[at], order[: at + 1], order[at + 1 :]


def _far_off(bounds: np.ndarray, areas: np.ndarray, main: np.ndarray) -> np.ndarray | None:
    for gap, *sides in sorted(_cuts(bounds, main), key=lambda cut: -cut[0]):
        few, many = sorted(sides, key=lambda side: (len(side), areas[side].sum()))
        size = reach(hull(bounds[many]))
        specks = gap > 0.12 * size and areas[few].sum() < 0.002 * areas[many].sum()
        remote = gap > 0.6 * size > 0 and len(few) <= 0.15 * len(main)
        if specks or remote:
            return few
    return None


def outliers(bounds: np.ndarray, areas: np.ndarray) -> list[np.ndarray]:
    """Clusters of rows that lie far from the rest, from north to south."""
    main, found = np.arange(len(bounds)), list[np.ndarray]()
    while len(found) < _MOST_BOXES and (few := _far_off(bounds, areas, main)) is not None:
        found.append(few)
        main = np.setdiff1d(main, few)
    for cluster in found:  # which grows as scattered clusters are split
        while len(found) < _MOST_BOXES and (cuts := list(_cuts(bounds, cluster))):
            gap, one, other = max(cuts, key=lambda cut: cut[0])
            size = max(reach(hull(bounds[one])), reach(hull(bounds[other])))
            if gap < 2 * size or (size == 0 and gap < 0.1 * reach(hull(bounds[main]))):
                break
            found[[c is cluster for c in found].index(True)] = cluster = one
            found.append(other)
    return sorted(found, key=lambda cluster: -bounds[cluster, 3].max())


def boxes(mainland: np.ndarray, number: int) -> np.ndarray:
    """Squares down a free corner of the mainland's frame, or else beside it."""
    frame = hull(mainland)
    (west, south, east, north), side = frame, _BOX * reach(frame)
    tall = side * (1.15 * number - 0.15)
    corners = (west, north), (east - side, north), (west, south + tall), (east - side, south + tall)
    for left, top in (*corners, (west - 1.3 * side, north)):
        if not meets(mainland, grown(np.array([left, top - tall, left + side, top]), 0.1 * side)).any():
            break
    tops = top - 1.15 * side * np.arange(number)
    return np.column_stack([np.full(number, left), tops - side, np.full(number, left + side), tops])
