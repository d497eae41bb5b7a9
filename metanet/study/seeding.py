"""The cases with which a study's outbreak starts, and those imported later."""

import math
from typing import Any

import pandas as pd

from metanet._errors import InputError
from metanet.engine.request import prevalent
from metanet.study.blame import under
from metanet.study.region import describe
from metanet.study.study import Study
from metanet.study.timing import as_days, read_times


def initial(study: Study, notes: list[str]) -> dict[str, Any]:
    with under("simulation.initial"):
        return _counts(study, study.settings.simulation.initial, notes, "At the start")


def imports(study: Study, notes: list[str]) -> dict[float, Any]:
    given = study.settings.simulation.imports
    with under("simulation.imports"):
        days = as_days(read_times(given), study.curves.start)
        pairs = zip(days, given.values(), strict=True)
        return {day: _counts(study, counts, notes, f"Imported on day {day:g}") for day, counts in pairs}


def first_cases(study: Study, risk: pd.DataFrame, notes: list[str]) -> dict[str, Any]:
    """Ten cases, or a tenth of a small place, where many people live and each case causes many more."""
    people = pd.Series(study.system.value("humans"), study.system.groups)
    caused = people * risk["risk_caused"][people.index]
    group = (caused if caused.any() else people).idxmax()
    cases, name = min(10, people[group], math.ceil(people[group] / 10)), study.nodes.table["name"][group]
    why = "people times risk caused is greatest" if caused.any() else "most people live"
    notes.append(
        f"No initial cases were given, so the outbreak starts with {cases:g} in {name}, where {why}."
    )
    return {prevalent(study.model)[0]: {group: float(cases)}}


def _named(study: Study, given: Any) -> Any:
    """With each place's name beside its id."""
    if not isinstance(given, dict):
        return given
    names = study.nodes.table["name"]
    return {key if names.get(key, key) == key else f"{names[key]} ({key})": v for key, v in given.items()}


def _counts(study: Study, given: dict[str, Any], notes: list[str], when: str) -> dict[str, Any]:
    """Counts by compartment and node. A key that is no compartment is a place, with its infectious people."""
    model, infectious = study.model, prevalent(study.model)[0]
    tables = {name: value for name, value in given.items() if name in model.compartments}
    if places := {place: value for place, value in given.items() if place not in tables}:
        if wrong := [key for key, value in places.items() if not isinstance(value, float)]:
            raise InputError(
                f"{wrong[0]!r} is not a compartment of {model.name} ({', '.join(model.compartments)}). "
                "If it is a place, give it a number of cases."
            )
        if not isinstance(tables.setdefault(infectious, {}), dict):
            raise InputError(f"{infectious!r} is given both by its name and by places. Keep one.")
        tables[infectious] = tables[infectious] | places
    shown = [
        f"{name} is {describe(_named(study, v))}{' in every place' * isinstance(v, float)}"
        for name, v in tables.items()
    ]
    notes += [f"{when}, {'; '.join(shown)}."] if shown else []
    return {name: study.nodes.values(value, model.side(name), counts=True) for name, value in tables.items()}
