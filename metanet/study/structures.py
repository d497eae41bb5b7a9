"""The networks that a study compares."""

import networkx as nx

from metanet._errors import InputError
from metanet.study import networks
from metanet.study.blame import under
from metanet.study.schema import Compare, Mobility, Structure
from metanet.study.study import Study

_NAMES = {"from_flows": "observed"}


def graphs(study: Study, entry: Compare, notes: list[str]) -> dict[str, nx.DiGraph]:
    """By name. Each has the time away of the study's own network, unless it says otherwise."""
    own, away, found = study.settings.mobility, networks.away_in(study.travel), {}
    if networks.method_of(own) == "isolated":  # its graph has no time away to pass on
        away = None if own.away is None else study.region.everywhere(own.away)
    for number, structure in enumerate(entry.structures or _usual(study), 1):
        with under(key := f"compare.structures[{number}]"):
            method = networks.method_of(structure)
            if (name := structure.name or _NAMES.get(method, method)) in found:
                raise InputError(f"Two structures are called {name!r}. Give one of them a `name`.")
            if method == networks.method_of(own) != "isolated" and not structure.options("method", "name"):
                found[name] = study.graph
                continue
            travel = networks.build(study.region, _with_files(structure, own), key, away)
        notes += [f"In {name!r}: {note}" for note in travel.graph["notes"]]
        found[name] = study.finished(travel)
    return found


def _usual(study: Study) -> list[Structure]:
    areas = study.region.patches.geom_type.str.endswith("Polygon").all()
    methods = [
        "gravity",
        "radiation",
        "contiguity" if areas else "nearest",
        "small_world",
        "star",
        "isolated",
    ]
    methods = list(dict.fromkeys([networks.method_of(study.settings.mobility), *methods]))
    return list(map(Structure.model_validate, methods))


def _with_files(structure: Structure, own: Mobility) -> Structure:
    """With the study's distances and flows, if the structure can use them and has none."""
    usable = networks.keys_of(networks.method_of(structure)) - structure.model_fields_set
    return structure.model_copy(
        update={k: v for k, v in own.options().items() if k in usable & {"distances", "flows"}}
    )
