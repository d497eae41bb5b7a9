"""Networks of travel between places, as plain networkx graphs."""

from metanet.mobility.away import with_away
from metanet.mobility.fitting import cpc, fit_gravity
from metanet.mobility.groups import split_groups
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
from metanet.mobility.observed import from_flows

__all__ = [
    "contiguity",
    "cpc",
    "distance_decay",
    "fit_gravity",
    "from_flows",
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
    "split_groups",
    "star",
    "with_away",
]
