"""What a study's results rest on: as sentences, as a record, and as a picture's small print."""

from typing import Any

import numpy as np

from metanet.engine.notes import origins
from metanet.plot.words import Words
from metanet.study.region import describe
from metanet.study.study import Study

_SMALL_PRINT = {
    "model": ("Model: {}.", "Modelo: {}."),
    "measured": ("Travel: observed flows.", "Viajes: flujos observados."),
    "travel": ("Travel is assumed: {}.", "Viajes supuestos: {}."),
    "away": ("{} of time away", "{} del tiempo fuera de casa"),
    "assumed": ("Mosquito abundance is assumed.", "La abundancia de mosquitos es supuesta."),
    "inferred": (
        "Mosquito abundance is inferred from reported cases.",
        "La abundancia de mosquitos se infirió de los casos notificados.",
    ),
    "local": (
        "Local R0 is what the inferred mosquitoes would give if nobody travelled. It can be highest in a small "
        "place whose many visitors share its bites, so it does not show where most cases are.",
        "El R0 local es el que darían los mosquitos inferidos si nadie viajara. Puede ser máximo en un lugar "
        "pequeño cuyos muchos visitantes se reparten las picaduras, así que no indica dónde hay más casos.",
    ),
    "day": ("Conditions of day {}.", "Condiciones del día {}."),
    "rest": ("All assumptions are in {}.", "Todos los supuestos están en {}."),
}


def abundance(study: Study) -> str:
    """``"assumed"`` or ``"inferred"``."""
    return "assumed" if study.transmission is None else "inferred"


def sources(study: Study) -> dict[str, str]:
    """Where each parameter that the study gives came from, unless calibration replaced it."""
    origin = origins(study.system)
    found = {
        n: source for n, source in study.constants.sources.items() if origin.get(n) not in (None, "inferred")
    }
    for name, source in study.curves.sources.items():
        found[name] = f"{source} (usually {found[name]})" if name in found else source
    return {
        n: source
        for n, source in found.items()
        if n not in study.curves.sources or n in dict(study.system.curves)
    }


def own_notes(study: Study) -> list[str]:
    """The sentences that the system cannot say for itself."""
    given = sources(study)
    found = [*study.settings.notes, *dict.fromkeys(study.region.notes)]
    if given:
        found.append(f"Given: {'; '.join(f'{name} is {source}' for name, source in given.items())}.")
    for name, stratum in study.settings.strata.items():
        own = {"share": stratum.share, "away": stratum.away, **stratum.parameters}
        facts = [f"{key} is {describe(value)}" for key, value in own.items() if value is not None]
        facts += [f"mobility is {stratum.mobility.method or 'its own'}"] if stratum.mobility else []
        found.append(f"In the stratum {name!r}, {'; '.join(facts)}.")
    if study.curves.start:
        found.append(f"Day 0 is {study.curves.start}.")
    return found


def sentences(study: Study) -> list[str]:
    system, inferred = study.system, study.transmission.notes if study.transmission else []
    derived = [name for name, origin in origins(system).items() if origin == "derived"]
    model = f"The model is {study.model.name}" + (
        f", which derives {', '.join(derived)}." if derived else "."
    )
    return list(dict.fromkeys([model, travel(study), *own_notes(study), *system.notes, *inferred]))


def travel(study: Study) -> str:
    settings = dict(study.travel.graph["mobility"])
    method, measured, _ = (settings.pop(key) for key in ("method", "measured", "dropped"))
    shown = ", ".join(
        f"{k} = {f'{v:.4g}' if isinstance(v, float) else v}" for k, v in settings.items() if v is not None
    )
    if measured and (flows := study.settings.mobility.flows):
        return f"Travel is observed, from {flows.file.name}: {shown}."
    return f"Travel is assumed, not measured: {method}, with {shown}."


def record(study: Study, notes: list[str]) -> dict[str, Any]:
    """For a JSON file. A parameter that differs between nodes has its least and greatest value on day 0."""
    system, given, parameters = study.system, sources(study), {}
    for name, origin in origins(system).items():
        values = system.value(name)
        low, high = np.nanmin(values), np.nanmax(values)
        parameters[name] = {
            "origin": origin,
            **({"value": low} if low == high else {"min": low, "max": high}),
        }
        parameters[name] |= {"source": given[name]} if name in given else {}
    return {
        "model": study.model.name,
        "mobility": study.travel.graph["mobility"],
        "abundance": abundance(study),
        "parameters": parameters,
        "notes": notes,
    }


def small_print(study: Study, file: str, day: float | None, without: str) -> list[str]:
    """In the study's language. ``file`` has the rest; ``without`` is ``"travel"`` or ``"abundance"``."""
    words, mobility = Words(study.settings.lang), study.travel.graph["mobility"]
    phrases = {key: both[words.lang == "es"] for key, both in _SMALL_PRINT.items()}
    network = [words.name(mobility["method"]).lower()]
    if isinstance(mobility.get("away"), float):
        network.append(phrases["away"].format(words.percent(mobility["away"])))
    found = {
        "model": phrases["model"].format(study.model.name),
        "travel": phrases["measured"]
        if mobility["measured"]
        else phrases["travel"].format(", ".join(network)),
        "abundance": phrases[abundance(study)] if study.model.with_role("abundance") else "",
        "day": "" if day is None else phrases["day"].format(words.number(day)),
        "rest": phrases["rest"].format(file),
    }
    return [*_translated(study.settings.notes, words.lang), *(found[key] for key in found if key != without)]


def local_r0_caution(study: Study, lang: str | None = None) -> list[str]:
    """What a calibrated local R0 means, by default in the study's language."""
    return (
        [] if study.transmission is None else [_SMALL_PRINT["local"][(lang or study.settings.lang) == "es"]]
    )


def _translated(notes: list[str], lang: str) -> list[str]:
    """The user's notes are their own, but those that come with the bundled data have a translation."""
    if lang == "en" or not notes:
        return notes
    from metanet.report.wording import phrases

    known = {both[0]: both[1] for key, both in phrases().items() if key.startswith("caveat.")}
    return [known.get(note, note) for note in notes]
