"""Networks from observed flows of people."""

from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from scipy import sparse

from metanet._errors import InputError, warn
from metanet._options import choice, number
from metanet.io.flows import read_flows
from metanet.io.pairs import Pairs
from metanet.io.selection import Where
from metanet.io.tables import Source
from metanet.mobility.options import ByPlace, recorded, shares_by_place
from metanet.mobility.places import Places, rows_summing_to

_ROUNDING = 0.01  # published shares are rounded, so a row may add up to a little over 1


def from_flows(
    patches: pd.DataFrame,
    source: Source,
    stay: float = 1 / 3,
    *,
    away: ByPlace | None = None,
    origin: str | None = None,
    destination: str | None = None,
    value: str | None = None,
    unit: str | None = None,
    outside: bool = False,
    sheet: str | int | None = None,
    where: Where | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    header: int | None = None,
) -> nx.DiGraph:
    """The network in which each traveller spends the share `stay` of their time at their destination.

    An edge's weight is ``stay * travellers / humans``. People counted from a place to itself are not
    travellers. `source` is a file or DataFrame with a row for each pair, or a matrix with a row for each
    origin; places are given by id or by name.

    Parameters
    ----------
    away
        Use the flows only to split this time away among destinations, in place of `stay`.
    origin, destination, value
        The columns of a table with a row for each pair, where their names do not make it plain.
    unit
        ``"people"``, or ``"share"`` or ``"percent"`` of the origin's people. Needed only where the
        figures do not show it. For shares of time, pass ``stay=1``.
    outside
        Accept places that are not on the map: travel to them is time outside the study area, and
        visitors from them are left out.
    sheet, where, encoding, decimal, header
        As in `metanet.read_table`.

    Examples
    --------
    >>> import pandas as pd
    >>> towns = pd.DataFrame({"humans": [1000, 500]}, index=["a", "b"])
    >>> flows = pd.DataFrame({"origin": ["a", "a"], "destination": ["a", "b"], "commuters": [400, 200]})
    >>> list(from_flows(towns, flows, stay=0.5).edges(data="weight"))
    [('a', 'b', 0.1)]
    """
    places = Places(patches)
    stay = number(stay, "stay, a share of the day such as 1/3,", most=1)
    columns = {"origin": origin, "destination": destination, "value": value}
    reading = {"sheet": sheet, "where": where, "encoding": encoding, "decimal": decimal, "header": header}
    pairs = read_flows(source, places.table, places.notes, **columns, **reading)
    flows = _with_outside(pairs, places, outside)
    settings: dict[str, Any] = {"method": "from_flows", "measured": True}
    if away is None:
        unit = _unit(pairs, flows, unit, places)
        totals = _time_away(flows, unit, stay, places, pairs.source)
        settings |= {"stay": stay, "unit": unit}
        places.notes.append(
            f"A traveller in {pairs.source} spends {stay:.3g} of the time at the destination."
        )
    else:
        totals = shares_by_place(away, "away", places.table)
        settings["away"] = recorded(totals)
    travel = _between_places(flows)
    if (still := travel.sum(axis=1) == 0).any():
        places.notes.append(f"In {pairs.source} there are no travellers from {places.named(still)}.")
    weights = rows_summing_to(travel, totals)
    graph = places.graph(weights[:, :-1], settings)
    for position in weights[:, [-1]].nonzero()[0]:  # a self-loop leaves the rest of the time outside
        graph.add_edge(places.ids[position], places.ids[position], weight=1 - float(totals[position]))
    return graph


def _with_outside(pairs: Pairs, places: Places, outside: bool) -> sparse.csr_array:
    """Flows from each place, with a last column for everywhere off the map."""
    if not ((pairs.origins >= 0) & (pairs.targets >= 0)).any() and pairs.unmatched:
        raise InputError(
            f"No flow in {pairs.source} joins two places on the map. It has {pairs.unmatched}, and the ids "
            f"are {places.named(np.arange(len(places)))}. Use the same codes in both."
        )
    if pairs.unmatched and not outside:
        raise InputError(
            f"{pairs.source} has places that are not on the map: {pairs.unmatched}. Correct them, or, if "
            "they lie outside the study area, pass outside=True."
        )
    if pairs.unmatched:
        places.notes.append(
            f"Travel to places off the map ({pairs.unmatched}) is time outside the study area, and "
            "visitors from them are left out."
        )
    used = (pairs.origins >= 0) & (pairs.values > 0)
    ends = pairs.origins[used], pairs.targets[used] % (len(places) + 1)
    return sparse.csr_array((pairs.values[used], ends), shape=(len(places), len(places) + 1))


def _between_places(flows: sparse.csr_array) -> sparse.csr_array:
    return sparse.csr_array(sparse.triu(flows, 1) + sparse.tril(flows, -1))


def _unit(pairs: Pairs, flows: sparse.csr_array, given: str | None, places: Places) -> str:
    if given is not None:
        choice(given, "unit", ("people", "share", "percent"))
        if pairs.percent and given != "percent":
            raise InputError(f"The figures in {pairs.source} have per cent signs. Leave unit={given!r} out.")
        return given
    if pairs.percent:
        return "percent"
    if not flows.nnz:
        return "people"
    totals = flows.sum(axis=1)
    sending, whole = totals > 0, not (flows.data % 1).any()
    hundreds = np.allclose(totals[sending], 100, atol=1) and not np.allclose(places.humans[sending], 100)
    if flows.data.max() <= 1 and not whole:
        places.notes.append(f"The figures in {pairs.source} were taken as shares of each origin's people.")
        return "share"
    if flows.data.max() <= 1 or (hundreds and (sending.sum() > 2 or not whole or flows.diagonal().any())):
        raise InputError(
            f"The figures in {pairs.source} could be numbers of people or parts of each origin's people. "
            f"Pass unit='people' or unit={'percent' if hundreds else 'share'!r}."
        )
    return "people"


def _time_away(flows: sparse.csr_array, unit: str, stay: float, places: Places, source: str) -> np.ndarray:
    leaving = _between_places(flows).sum(axis=1)
    if unit != "people":
        return stay * _travelling(flows, leaving, 100 if unit == "percent" else 1, places, source)
    if (over := stay * leaving > places.humans * (1 + 1e-12)).any():
        first = over.argmax()
        raise InputError(
            f"By {source}, the people of {places.named(over)} are away for more than all of their time: "
            f"{places.ids[first]!r} has {places.humans[first]:,.0f} people and sends {leaving[first]:,.0f}, "
            f"each for {stay:.3g} of the time. If these are trips over many days, lower stay to match, or "
            "pass away= to use only their proportions."
        )
    if (over := leaving > places.humans).any():
        places.notes.append(f"By {source}, more people leave than live in {places.named(over)}.")
        warn(f"{places.notes[-1]} Check that it counts travellers on one day, or lower stay to match.")
    return np.minimum(stay * leaving / np.where(places.humans > 0, places.humans, 1), 1)


def _travelling(
    flows: sparse.csr_array, leaving: np.ndarray, everyone: float, places: Places, source: str
) -> np.ndarray:
    """The share of each origin's people who travel."""
    totals = flows.sum(axis=1) / everyone
    if (over := totals > 1 + _ROUNDING).any():
        raise InputError(
            f"In {source}, the shares of {places.named(over)} add up to more than the whole (up to "
            f"{totals.max():.1%}). Check that the origins are not the columns. If the figures count "
            "people, pass unit='people'."
        )
    if (rounded := totals > 1 + 1e-9).any():
        places.notes.append(
            f"Shares that add up to just over 1 were scaled down for {places.named(rounded)}."
        )
    shares = leaving / everyone / np.maximum(totals, 1)
    if shares.any() and (shares[shares > 0] > 1 - _ROUNDING).all():
        places.notes.append(f"By {source}, everyone travels.")
        warn(f"{places.notes[-1]} If its shares are of travellers, not of all residents, pass away=.")
    return np.minimum(shares, 1)
