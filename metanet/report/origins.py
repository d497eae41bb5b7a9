"""Which inputs were measured, which inferred and which assumed."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from markupsafe import Markup

from metanet.network.parameters import RIVALS
from metanet.report.subject import Subject
from metanet.report.wording import phrases

KINDS = ("measured", "inferred", "assumed")


def caveats(s: Subject) -> list[str]:
    """The keys of the notes on the data that the phrases know word for word, and so can translate."""
    notes = [str(note) for note in (*s.system.network.attributes.get("notes", ()), *s.content.notes)]
    return [key for key in s.say.table("caveat") if phrases()[f"caveat.{key}"][0] in notes]


def origin_of(s: Subject, name: str) -> str:
    """As ``engine.notes.origins``, but a given value is ``"set"`` by hand or ``"estimated"`` if it is not data."""
    origin, values = s.origins[name], s.system.given[name]
    if origin != "given" or name == "humans":
        return origin
    known = np.asarray(values)[~np.isnan(values)]
    uniform = not len(known) or ((known == known[0]).all() and (len(known) > 1 or np.ndim(values) == 0))
    if name in s.content.assumed or name == "travel" or (uniform and not _tabled(s, name)):
        return "set"
    return "estimated" if name in caveats(s) else origin


def _tabled(s: Subject, name: str) -> bool:
    """Whether it comes from a table of values by date."""
    return any(
        name == which and name not in s.system.waves and not c.relative for which, c in s.system.curves
    )


def _abundance(s: Subject) -> list[str]:
    declared = s.system.model.with_role("abundance")
    settings = [*declared, *(RIVALS if set(declared) & set(RIVALS) else ())]
    return [name for name in s.origins if name in settings]


def abundance_origin(s: Subject) -> str | None:
    """``"supplied"`` or ``"assumed"``; None if the model has no such parameter."""
    found = {origin_of(s, name) for name in _abundance(s)}
    return None if not found else "supplied" if found == {"given"} else "assumed"


def statements(s: Subject) -> dict[str, list[Markup]]:
    """Short statements under each of ``KINDS`` that has any."""
    found = [*_parameters(s), *_travel(s), *_cases(s)]
    if "boundaries" in caveats(s):
        found.append(("assumed", s.say("caveat.boundaries")))
    grouped = {kind: [text for which, text in found if which == kind] for kind in KINDS}
    return {kind: texts for kind, texts in grouped.items() if texts}


def _parameters(s: Subject) -> Iterator[tuple[str, Markup]]:
    say, by_origin = s.say, dict[str, list[str]]()
    yield "measured", say("origin.humans", n=np.nansum(s.sites.humans))
    for name in [name for name in s.origins if name not in ("humans", "travel")]:
        origin = origin_of(s, name)
        if origin == "estimated":
            yield "assumed", say(f"caveat.{name}")
        elif name in _abundance(s) and origin in ("default", "set", "derived"):
            yield "assumed", _assumed_abundance(s, name)
        elif not (origin == "inferred" and name in _abundance(s) and s.content.transmission is not None):
            by_origin.setdefault(origin, []).append(say.within(name))
    kinds = {"given": "measured", "inferred": "inferred"}
    for origin in "given", "inferred", "set", "partly given", "default", "derived":
        if names := by_origin.get(origin):
            yield (
                kinds.get(origin, "assumed"),
                say(f"origin.{origin.replace(' ', '_')}", names=say.listed(names)),
            )
    if varying := [
        name for name in dict(s.system.curves) if not _tabled(s, name) or name in s.content.assumed
    ]:
        yield "assumed", say("origin.varying", names=say.listed(map(say.within, varying)))


def _assumed_abundance(s: Subject, name: str) -> Markup:
    values = s.system.value(name)
    if name != "vectors_per_human" or np.ptp(values) != 0:
        return s.say("origin.abundance")
    scaled = s.origins.get("suitability") == "derived" and "temperature" in s.origins
    return s.say("origin.abundance_best" if scaled else "origin.abundance_each", n=values[0])


def _travel(s: Subject) -> Iterator[tuple[str, Markup]]:
    say, mobility = s.say, s.system.network.attributes.get("mobility")
    if len(s.system.outside):
        yield "assumed", say("origin.outside", share=say.percent(s.system.outside.max()))
    if "travel" in s.origins and "travel" not in dict(s.system.curves):
        yield "assumed", say("origin.travel")
    if len(s.sites) == 1:
        return
    if not isinstance(mobility, Mapping):
        yield "assumed", say("origin.own_network")
    elif mobility.get("measured"):
        yield "measured", say("origin.flows")
        yield "assumed", _time_away(s, mobility)
    elif (method := str(mobility.get("method"))) == "isolated":
        yield "assumed", say("origin.isolated")
    else:
        rule = say.table("mobility").get(method, say.plain("mobility.from_topology"))
        yield "assumed", say("origin.rule", rule=rule) + " " + _time_away(s, mobility)


def _time_away(s: Subject, mobility: Mapping[str, Any]) -> Markup:
    for key in "stay", "away":
        if isinstance(mobility.get(key), int | float):
            return s.say(f"origin.{key}", share=s.say.percent(mobility[key]))
    return s.say("origin.away_varies")


def _cases(s: Subject) -> Iterator[tuple[str, Markup]]:
    say, transmission = s.say, s.content.transmission
    if transmission is not None:
        observed = transmission.to_frame()["observed"]
        yield "measured", say("origin.cases", n=observed.sum(), places=observed.count())
        yield "inferred", say("origin.calibrated")
        low, high = map(say.percent, (transmission._reporting.min(), transmission._reporting.max()))
        yield (
            "assumed",
            say("origin.reporting" if low == high else "origin.reporting_range", low=low, high=high),
        )
        if unknown := int(transmission.misfit.isna().sum()):
            yield "assumed", say("origin.unknown", n=unknown)
    if s.content.fit is not None:
        yield "measured", say("origin.series")
        fitted = any(str(label).startswith("reporting") for label in s.content.fit.estimates.index)
        yield "inferred" if fitted else "assumed", say("origin.series_reporting")
