"""Networks of travel between places, as plain networkx graphs."""

from metanet.mobility.laws import distance_decay, gravity, radiation

__all__ = ["distance_decay", "gravity", "radiation"]
