"""Which groups and patches an action in some places reaches."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from metanet._errors import InputError, listing
from metanet.models.program import Array, Side
from metanet.network.network import Network


def read_places(places: Any) -> tuple[Hashable, ...]:
    """Ids without repeats. Text or a number on its own is one id."""
    ids = [places] if isinstance(places, str) or not isinstance(places, Iterable) else list(places)
    if not ids:
        raise InputError("places is empty. Name at least one place.")
    if getattr(places, "ndim", 1) > 1 or any(isinstance(node, bool | np.bool_) for node in ids):
        raise InputError(
            "places is a list of ids. From a table or a mask, pass the index of the rows you want."
        )
    try:
        return tuple(dict.fromkeys(ids))
    except TypeError:
        raise InputError(f"places is a list of ids, not {places!r:.60}.") from None


def mosquito_reach(network: Network, side: Side) -> csr_array:
    """The share of each node's mosquitoes (rows) that an action in each patch (columns) reaches.

    A group's mosquitoes are reached in its home; if it has none, wherever they spend their time.
    """
    if side == "patch":
        return sparse.eye_array(network.shape[1], format="csr")
    roaming = network.layers.get("weight_vector", network.layers["weight"])
    return csr_array(network.at_home + sparse.diags_array(1.0 * (network.home < 0)) @ roaming)


def covered(network: Network, places: tuple[Hashable, ...] | None, side: Side, *, people: bool) -> Array:
    """How much of each group or patch ``places`` cover, from 0 to 1. ``None`` is everywhere."""
    found = np.zeros(len(network.ids(side)))
    if places is None:
        return found + 1
    if side == "patch":
        found[network.locate(places, side, "places")] = 1
        return found
    patches = [node for node in places if node in network.patches]
    groups = [node for node in places if node in network.groups or node not in network.patches]
    reach = network.at_home if people else mosquito_reach(network, side)
    at, chosen = network.locate(patches, "patch", "places"), np.zeros(network.shape[1])
    if people and (empty := network.homeless[at] == 1).any():
        raise InputError(
            f"Nobody lives in {listing(network.patches[at[empty]])}, and this action is on residents. "
            "Name the groups, or give them the attribute home=<their patch>."
        )
    chosen[at] = found[network.locate(groups, side, "places")] = 1
    return np.minimum(found + reach @ chosen, 1)
