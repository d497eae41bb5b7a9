"""Travel that follows a law of distance and population."""

from functools import partial
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from metanet._errors import InputError
from metanet._options import choice, number
from metanet.mobility.distances import Distances, Reach, Source, apart
from metanet.mobility.options import ByPlace
from metanet.mobility.places import Places
from metanet.mobility.thinning import Law, links_per_place, thinned

DECAYS = ("power", "exponential")
_FAINTEST = np.log(1e-30)  # a link that underflowed to 0 would cut the network


def gravity(
    patches: pd.DataFrame,
    *,
    away: ByPlace = 0.1,
    decay: str = "power",
    exponent: float | None = None,
    scale: float | None = None,
    attraction: float = 1.0,
    distances: Source | None = None,
    links: int | None = None,
) -> nx.DiGraph:
    """Split each place's time `away` in proportion to ``humans**attraction * f(distance)``.

    With ``decay="power"``, ``f(d) = d**-exponent``, and `exponent` is 2 unless given. With
    ``decay="exponential"``, ``f(d) = exp(-d / scale)``. Distances are geodesic kilometres, unless
    `distances` is a table or file of distances or travel times by id.

    `away` is a number, a column's name or a mapping by id. Maps of over 500 places keep only their most
    important links, `links` a place on average; ``links=len(patches)`` keeps them all.

    >>> import pandas as pd
    >>> towns = pd.DataFrame({"humans": [50, 100, 400], "latitude": 0, "longitude": [0, 1, 2]})
    >>> round(gravity(towns, away=0.2)[0][2]["weight"], 6)
    0.1
    """
    places = Places(patches)
    settings = {**_decay(decay, exponent, scale), "attraction": number(attraction, "attraction")}
    law = partial(gravity_pull, humans=places.humans, **settings)
    return _build(places, law, away, distances, links, {"method": "gravity", **settings})


def distance_decay(
    patches: pd.DataFrame,
    *,
    away: ByPlace = 0.1,
    decay: str = "power",
    exponent: float | None = None,
    scale: float | None = None,
    distances: Source | None = None,
    links: int | None = None,
) -> nx.DiGraph:
    """Split each place's time `away` by distance alone: `gravity` without the pull of population."""
    places = Places(patches)
    settings = _decay(decay, exponent, scale)
    law = partial(gravity_pull, humans=places.humans, attraction=0, **settings)
    return _build(places, law, away, distances, links, {"method": "distance_decay", **settings})


def radiation(
    patches: pd.DataFrame, *, away: ByPlace = 0.1, distances: Source | None = None, links: int | None = None
) -> nx.DiGraph:
    """Split each place's time `away` by the radiation law (Simini et al. 2012, Nature 484: 96).

    From a place of `m` people, one of `n` gets a share proportional to ``n / ((m + s) (m + s + n))``,
    where `s` people live nearer. Places at the same distance count as one, and divide its share by
    population. The options are those of `gravity`.
    """
    places = Places(patches)
    law = partial(_radiation_pull, humans=places.humans)
    return _build(places, law, away, distances, links, {"method": "radiation"})


def gravity_pull(
    reach: Reach, *, humans: np.ndarray, attraction: float, decay: str, exponent: float = 2, scale: float = 1
) -> np.ndarray:
    """The gravity law, relative to each origin's favourite destination."""
    possible = np.isfinite(reach.distance)
    if decay == "power":
        utility = -exponent * np.log(np.where(possible, apart(reach.distance), 1))
    else:
        utility = -reach.distance / scale
    if attraction:
        possible &= (humans > 0)[reach.targets]
        utility += (attraction * np.log(np.where(humans > 0, humans, 1)))[reach.targets]
    utility[~possible] = -1e300
    utility -= utility.max(axis=1, keepdims=True)
    return np.exp(np.maximum(utility, _FAINTEST)) * possible


def _radiation_pull(reach: Reach, *, humans: np.ndarray) -> np.ndarray:
    order = np.argsort(reach.distance, axis=1)
    distance = np.take_along_axis(reach.distance, order, axis=1)
    people = humans[np.take_along_axis(reach.targets, order, axis=1)] * np.isfinite(distance)
    within = np.cumsum(people, axis=1)
    nearer = np.hstack([np.zeros((len(within), 1)), within[:, :-1]])
    tied = distance[:, 1:] <= distance[:, :-1] * (1 + 1e-9)
    nearer[:, 1:][tied] = 0
    nearer = np.maximum.accumulate(nearer, axis=1)
    within[:, :-1][tied] = np.inf
    within = np.minimum.accumulate(within[:, ::-1], axis=1)[:, ::-1]
    if np.isfinite(reach.radius).any():
        unlisted = _unlisted(reach, distance, people, humans.sum())
        nearer, within = nearer + unlisted, within + unlisted
    # The limit for an empty origin sends everyone to the nearest people.
    own = np.maximum(humans[reach.origins], 1e-12 * (humans.max() or 1))[:, None]
    pull = np.empty_like(distance)
    np.put_along_axis(pull, order, people / ((own + nearer) * (own + within)), axis=1)
    return pull


def _unlisted(reach: Reach, distance: np.ndarray, people: np.ndarray, total: float) -> np.ndarray:
    """People in between whom a partial row omits, at the density of the part that it lists in full."""
    known = (people * (distance <= reach.radius)).sum(axis=1, keepdims=True)
    area = (np.where(np.isfinite(distance), distance, 0) / np.maximum(reach.radius, 1e-6)) ** 2
    return np.clip(known * (area - 1), 0, total)


def _decay(decay: str, exponent: float | None, scale: float | None) -> dict[str, Any]:
    if choice(decay, "decay", DECAYS) == "power":
        if scale is not None:
            raise InputError('scale belongs to decay="exponential". Pass that too, or use exponent.')
        return {"decay": decay, "exponent": number(2 if exponent is None else exponent, "exponent")}
    if exponent is not None or scale is None:
        raise InputError(
            'decay="exponential" takes no exponent, and needs scale: the distance over which travel falls '
            "by a factor of e, in kilometres or in the unit of distances=."
        )
    return {"decay": decay, "scale": number(scale, "scale", positive=True)}


def _build(
    places: Places,
    law: Law,
    away: ByPlace,
    source: Source | None,
    links: int | None,
    settings: dict[str, Any],
) -> nx.DiGraph:
    links = links_per_place(links, len(places))
    distances = Distances(places, source)
    reaches = distances.to_likely(links)
    if settings.get("decay") == "power":
        distances.note_coincident(reaches)
    shares, dropped = thinned(distances, reaches, law, links, long_tail="decay" in settings)
    del reaches  # the graph needs the memory
    if dropped:
        settings["links"] = links
        places.notes.append(
            f"The network keeps its most important links, about {links} a place. The others carried "
            f"{dropped:.1%} of travel, which was moved to the links kept."
        )
    return places.travel(shares, away, {**settings, "distances": distances.label, "dropped": dropped})
