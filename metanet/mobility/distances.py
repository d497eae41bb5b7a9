"""Distances from places to their possible destinations, from positions or a supplied matrix."""

from dataclasses import dataclass
from os import PathLike
from typing import TypeAlias

import numpy as np
import pandas as pd

from metanet.mobility.places import Places
from metanet.mobility.positions import Positions

Source: TypeAlias = pd.DataFrame | str | PathLike[str]

_ALL_PAIRS = 1500**2


@dataclass(frozen=True)
class Reach:
    """Some origins, a row of destinations for each, and the distances to them.

    The distance is infinite to the origin itself, to a repeated destination, and where there is no route.
    Every place within `radius` of an origin is in its row.
    """

    origins: np.ndarray
    targets: np.ndarray
    distance: np.ndarray
    radius: np.ndarray | float = np.inf


class Distances:
    """Geodesic kilometres between places, or the entries of a supplied matrix."""

    def __init__(self, places: Places, source: Source | None) -> None:
        self.places = places
        self.matrix: np.ndarray | None = None
        self.label = "geodesic" if source is None else "supplied"
        if source is not None:
            from metanet.io.flows import read_distances

            self.matrix = read_distances(source, places.table, places.notes)
        elif len(places) == 1:
            self.matrix = np.zeros((1, 1))
        else:
            self.positions = Positions(places)

    def between(self, origins: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """Distances for two arrays of positions that broadcast together; infinite to oneself."""
        found = (
            self.positions.between(origins, targets) if self.matrix is None else self.matrix[origins, targets]
        )
        return np.where(origins == targets, np.inf, found)

    def to_all(self, origins: np.ndarray | None = None) -> Reach:
        """From `origins`, or from every place, to every place."""
        everyone = np.arange(len(self.places))
        origins = everyone if origins is None else origins
        distance = self.between(origins[:, None], everyone)
        return Reach(origins, np.broadcast_to(everyone, distance.shape), distance)

    def to_nearest(self, count: int, origins: np.ndarray, among: np.ndarray) -> np.ndarray:
        """For each origin, the `count` places of `among` that are nearest in a straight line."""
        from scipy.spatial import KDTree

        points = self.positions.points
        found = KDTree(points[among]).query(points[origins], min(count, len(among)))[1]
        return among[found.reshape(len(origins), -1)]

    def to_likely(self, count: int) -> list[Reach]:
        """All pairs where that is affordable. Otherwise only the most populous places reach everywhere."""
        size = len(self.places)
        if self.matrix is not None or size**2 <= _ALL_PAIRS or 3 * count >= size:
            return [self.to_all()]
        ranked = np.argsort(-self.places.humans, kind="stable")
        large = max(1, _ALL_PAIRS // size)
        return [self.to_all(ranked[:large]), self._to_near_or_large(ranked[large:], ranked, count)]

    def _to_near_or_large(self, origins: np.ndarray, ranked: np.ndarray, count: int) -> Reach:
        """The nearest places, then the nearest among the largest quarter, sixteenth, and so on."""
        tiers = [self.to_nearest(count + 1, origins, ranked)]
        radius = self.positions.between(origins, tiers[0][:, -1])[:, None]
        each = max(count // 2, 1)
        while len(ranked) > each:
            ranked = ranked[: max(len(ranked) // 4, each)]
            tiers.append(self.to_nearest(each, origins, ranked))
        targets = np.sort(np.hstack(tiers), axis=1)
        distance = self.between(origins[:, None], targets)
        distance[:, 1:][targets[:, 1:] == targets[:, :-1]] = np.inf
        return Reach(origins, targets, distance, radius)

    def note_coincident(self, reaches: list[Reach]) -> None:
        """Say where `apart` changes a distance."""
        touching = np.concatenate([reach.origins[(reach.distance == 0).any(axis=1)] for reach in reaches])
        if len(touching):
            self.places.notes.append(
                f"Some places are at distance 0 from another ({self.places.named(np.sort(touching))}): "
                "half the distance to the next nearest place was used."
            )


def apart(distance: np.ndarray) -> np.ndarray:
    """Replace each zero with half the least positive distance in its row, as a power law needs."""
    if distance.all():
        return distance
    least = np.where(distance > 0, distance, np.inf).min(axis=1, keepdims=True)
    return np.where(distance > 0, distance, np.where(np.isfinite(least), least / 2, 1))
