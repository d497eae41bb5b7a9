"""The sections on reported cases and on control."""

import re

import numpy as np
import pandas as pd

from metanet import plot
from metanet.inference.transmission import REASONS
from metanet.plot.timeline import node_names
from metanet.report.advice import best_scenario, covered, plan_verdict, target_verdict
from metanet.report.figures import picture
from metanet.report.section import Section
from metanet.report.subject import Subject
from metanet.report.tables import Column, Table
from metanet.report.wording import sentences

_LISTED, _FITS = 10, 3
_ESTIMATE = re.compile(
    r"(?P<initial>initial )?(?P<name>\w+)(?P<factor> factor)?(?:\[(?P<place>.*)\])?", re.DOTALL
)


def calibration(s: Subject) -> Section | None:
    if (found := s.content.transmission) is None:
        return None
    say, frame, missed = s.say, found.to_frame(), found.unreachable
    known, roles = int(found.misfit.count()), frame["role"].iloc[s.sites.node]
    counts = {"sources": (roles == "source").sum(), "importing": (roles == "only imports").sum()}
    paragraphs = [
        say("calibration.lead", n=known - len(missed), total=known),
        say("calibration.roles", **counts) if len(s.sites) > 1 else "",
        say("calibration.caution"),
    ]
    tables = [_missed(s, key, missed[missed["reason"] == reason]) for key, reason in REASONS.items()]
    return Section("calibration", paragraphs, [table for table in tables if table.rows])


def _missed(s: Subject, reason: str, counts: pd.DataFrame) -> Table:
    say, gaps = s.say, abs(counts["fitted"] - counts["observed"]).to_numpy()
    columns = [
        Column(say.plain("table.place"), node_names(s.system, counts.index)),
        *(
            Column(say.plain(f"calibration.{key}"), counts[key].to_numpy(), say.count)
            for key in ("observed", "fitted")
        ),
    ]
    caption = say("calibration.caption", reason=say.known("reason", reason))
    caption = sentences(caption, _some(s, "calibration.some", len(counts)))
    return Table(caption, columns, np.argsort(-gaps, kind="stable")[:_LISTED].tolist())


def _some(s: Subject, key: str, total: int) -> str:
    return s.say(key, n=_LISTED, total=total) if total > _LISTED else ""


def fit(s: Subject) -> Section | None:
    if (found := s.content.fit) is None:
        return None
    say, (low, high) = s.say, map(s.say.ratio, found.r0_interval)
    lead = say("fit.r0", r0=say.ratio(found.r0), low=low, high=high, level=say.percent(found.level))
    quality = ""
    if np.isfinite(found.r_squared):
        parts = {"share": say.percent(found.r_squared), "r2": say.words.fixed(found.r_squared, 3)}
        quality = say("fit.explains" if found.r_squared > 0 else "fit.poor", **parts)
    confounded = [
        say(
            "fit.confounded",
            names=say.listed(say("page.quoted", text=_estimate(s, label)) for label in labels),
        )
        for labels in found.confounded
    ]
    columns = [
        Column(say.plain("appendix.parameter"), [_estimate(s, label) for label in found.estimates.index]),
        *(
            Column(say.plain(f"fit.{key}"), values.to_numpy(), say.number)
            for key, values in found.estimates.items()
        ),
    ]
    table = Table(say("fit.caption", level=say.percent(found.level)), columns)
    paragraphs = [
        sentences(say(f"fit.{found.likelihood}"), quality, lead),
        *confounded,
        _on_bound(s, found.estimates),
        say("fit.caution"),
    ]
    places = found.to_frame()["place"].nunique()
    caption = sentences(say("fit.chart"), say("fit.some", n=_FITS, total=places) if places > _FITS else "")
    panels = min(max(places, 2), _FITS)  # one place has its force of infection too
    return Section(
        "fit", paragraphs, [table], [picture(caption, plot.fit, found, panels=panels, lang=say.lang)]
    )


def _on_bound(s: Subject, estimates: pd.DataFrame) -> str:
    """An estimate is at an end of its own interval only where a bound stopped the search."""
    value, low, high = estimates[["estimate", "low", "high"]].to_numpy().T
    ended = np.minimum(value - low, high - value) < 1e-6 * np.minimum(high - low, abs(value))
    names = [s.say("page.quoted", text=_estimate(s, label)) for label in estimates.index[ended]]
    return s.say("fit.bound", names=s.say.listed(names)) if names else ""


def _estimate(s: Subject, label: str) -> str:
    """The name of a fitted number, from a label such as ``initial I[52835]``."""
    if (parts := _ESTIMATE.fullmatch(label)) is None:
        return label
    name = s.say.name(parts["name"])
    if parts["initial"] or parts["factor"]:
        name = s.say.plain("fit.initial" if parts["initial"] else "fit.factor").format(name)
    if parts["place"] is None:
        return name
    names = dict(zip(map(str, s.sites.ids), s.sites.names, strict=True))
    return f"{name}: {names.get(parts['place'], parts['place'])}"


def scenarios(s: Subject) -> Section | None:
    if (found := s.content.scenarios) is None:
        return None
    say, summary = s.say, found.summary
    columns = [
        Column(say.plain("scenarios.scenario"), [say.plain("strategy.none"), *map(str, summary.index[1:])]),
        Column(say.name("infections"), summary["cases"].to_numpy(), say.count),
        Column(say.plain("scenarios.averted"), summary["averted_share"].to_numpy(), say.percent, bars=True),
        Column(say.name("r0"), summary["r0"].to_numpy(), say.ratio),
    ]
    chart = picture(say("scenarios.chart"), plot.scenarios, found, panels=1, lang=say.lang)
    paragraphs = [best_scenario(s, found), say("scenarios.caution")]
    return Section("scenarios", paragraphs, [Table(say.plain("scenarios.caption"), columns)], [chart])


def target(s: Subject) -> Section | None:
    if (found := s.content.target) is None:
        return None
    number = s.say("target.number", number=s.say.ratio(found.number)) if 1 < found.number < np.inf else ""
    return Section("target", [sentences(target_verdict(s, found), number), s.say("first.caution")])


def plan(s: Subject) -> Section | None:
    if (found := s.content.plan) is None:
        return None
    say, rules = s.say, found.comparison
    compared = [
        Column(say.plain("plan.strategy"), [say.known("strategy", rule) for rule in rules.index]),
        Column(say.plain("plan.left"), rules["r0"].to_numpy(), say.ratio, bars=True),
    ]
    tables = [
        Table(say.plain("plan.rules"), compared, np.argsort(rules["r0"].to_numpy(), kind="stable").tolist())
    ]
    (coverage, order), cost = covered(s, found), s.sites.combined(found.to_frame()["cost"], "sum")
    if order and len(s.sites) > 1:
        columns = [
            Column(say.plain("table.place"), s.sites.names),
            Column(say.name("coverage"), coverage, say.percent, bars=True),
            Column(say.plain("plan.spent"), cost / (found.cost or np.nan), say.percent),
        ]
        tables.insert(
            0,
            Table(sentences(say("plan.places"), _some(s, "plan.some", len(order))), columns, order[:_LISTED]),
        )
    efficacy = say("plan.efficacy", efficacy=say.percent(found.efficacy))
    paragraphs = [plan_verdict(s, found), sentences(efficacy, say("first.caution"))]
    return Section("plan", paragraphs, tables, [picture(say("plan.chart"), plot.plan, found, lang=say.lang)])
