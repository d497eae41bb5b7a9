"""Networks of travel between places, as plain networkx graphs."""

from metanet.mobility.idealised import (
    from_topology,
    fully_mixed,
    isolated,
    random,
    ring,
    scale_free,
    small_world,
    star,
)
from metanet.mobility.laws import distance_decay, gravity, radiation
from metanet.mobility.neighbours import contiguity, nearest

__all__ = [
    "contiguity",
    "distance_decay",
    "from_topology",
    "fully_mixed",
    "gravity",
    "isolated",
    "nearest",
    "radiation",
    "random",
    "ring",
    "scale_free",
    "small_world",
    "star",
]
