"""The sections on what the infection does: the outbreak, the seasons, the networks, and what R0 responds to."""

from typing import Any

import numpy as np
import pandas as pd
from markupsafe import Markup

from metanet import plot
from metanet.engine.request import INCIDENCE, prevalent
from metanet.engine.run import Run, introduced
from metanet.plot import canvas, timeline
from metanet.plot.words import Words
from metanet.report.figures import picture
from metanet.report.section import Section
from metanet.report.sites import leaders
from metanet.report.subject import Subject
from metanet.report.tables import Column, Table
from metanet.report.wording import sentences

_LISTED = 10


def outbreak(s: Subject) -> Section | None:
    say, content, run = s.say, s.content, s.content.run
    if run is None and content.bands is None:
        return None
    paragraphs, pictures = [], []
    if run is not None:
        paragraphs += [sentences(_start(s, run), _size(s, run), _peak(s, run)), _worst(s, run)]
        if kept := [name for name in (INCIDENCE, *prevalent(s.system.model)) if name in run.keys()]:  # noqa: SIM118
            pictures.append(
                picture(
                    say("run.curves" if len(s.system.groups) > 1 else "run.curve"),
                    plot.curves,
                    run,
                    kept[0],
                    lang=say.lang,
                )
            )
    if content.bands is not None:
        pictures.append(picture(say("run.bands"), _bands, content.bands, content.bands_of, say.words))
    endemic = say("run.endemic", n=s.endemic) if s.endemic else ""
    return Section("run", [*paragraphs, endemic, say("run.caution")], pictures=pictures)


def _start(s: Subject, run: Run) -> Markup:
    request = run._request
    seeds = s.sites.adding() @ introduced(request, request.initial)
    order = np.argsort(-seeds, kind="stable")[: (seeds > 0).sum()]
    first = s.say("run.start", n=seeds.sum(), places=s.named(order, most=3)) if len(order) else ""
    return sentences(first, s.say("run.imports") if request.imports else "")


def _size(s: Subject, run: Run) -> Markup:
    cases, reached = run.summary()["cases"].sum(), np.isfinite(s.sites.combined(run.arrival(), "min")).sum()
    size = s.say("run.size", n=cases, days=run.days[-1])
    spread = s.say("run.reach", n=reached, total=(s.sites.humans > 0).sum())
    return sentences(size, spread if len(s.sites) > 1 and cases >= 1 else "")


def _peak(s: Subject, run: Run) -> str:
    if INCIDENCE not in run.keys() or len(run.days) < 3 or run.summary()["cases"].sum() < 1:  # noqa: SIM118
        return ""
    total = timeline.one_curve(run, INCIDENCE, None)
    if total.iloc[-1] >= total.max() * (1 - 1e-3):
        return s.say("run.rising", rate=total.iloc[-1])
    return s.say("run.peak", day=total.idxmax(), rate=total.max())


def _worst(s: Subject, run: Run) -> str:
    cases = s.sites.combined(run.summary()["cases"], "sum")
    top = leaders(np.where(cases < 1, 0, cases))
    return s.ranking("run.worst", top, cases, s.say.count) if len(s.sites) > 1 else ""


def _bands(bands: pd.DataFrame, name: str, words: Words, *, ax: Any) -> None:
    ax, bands = canvas.Page(ax).ax, timeline.daily(bands, name).sort_index(axis="columns")
    levels, entries = bands.columns, list[tuple[Any, str]]()
    for k in range(len(levels) // 2):
        low, high, tint = levels[k], levels[-1 - k], canvas.tint(canvas.COLOURS[0], 0.45 - 0.27 / (k + 1))
        span = words("{low} to {high}", low=words.percent(low), high=words.percent(high))
        entries.append((ax.fill_between(bands.index, bands[low], bands[high], color=tint, linewidth=0), span))
    for level in levels[len(levels) // 2 :][: len(levels) % 2]:
        label = words("Median") if level == 0.5 else words.percent(level)
        entries.append((canvas.line(ax, bands[level], color=canvas.COLOURS[0], lw=2), label))
    canvas.beside(ax, entries[::-1])
    timeline.dress(ax, words, name)


def seasons(s: Subject) -> Section | None:
    if (monthly := s.content.monthly_r0) is None:
        return None
    say = s.say
    columns = [
        Column(say.plain("seasons.month"), [say.month(label).capitalize() for label in monthly.r0.index]),
        Column(say.name("r0"), monthly.r0.to_numpy(), say.ratio, bars=True),
        Column(say.plain("seasons.hot"), s.hot_by_month, say.count),
    ]
    whole = say("seasons.whole", r0=say.ratio(s.r0)) if s.periodic else ""
    table = Table(say.plain("seasons.caption"), columns[: 2 + (len(s.sites) > 1)])
    return Section(
        "seasons", [sentences(say("seasons.lead"), whole), _on_map(s, "seasons", monthly.r0_local)], [table]
    )


def _on_map(s: Subject, section: str, table: pd.DataFrame) -> str:
    return s.say(f"{section}.on_map") if s.explorable(table) else ""


def networks(s: Subject) -> Section | None:
    if (found := s.content.comparison) is None:
        return None
    say, summary = s.say, found.summary
    columns = [
        Column(say.plain("networks.network"), list(map(say.words.name, summary.index))),
        Column(say.name("r0"), summary["r0"].to_numpy(), say.ratio, bars=True),
        Column(say.name("infections"), summary["cases"].to_numpy(), say.count),
        Column(say.plain("networks.peak"), summary["peak"].to_numpy(), say.count),
        Column(say.plain("networks.away"), summary["away"].to_numpy(), say.percent),
    ]
    low, high = (say.ratio(end) for end in (summary["r0"].min(), summary["r0"].max()))
    lead = say("networks.same" if low == high else "networks.lead", n=len(summary), low=low, high=high)
    paragraphs = [
        lead,
        sentences(_agreement(s, found.agreement), _leading(s, found.leaders)),
        _null(s, found.null),
    ]
    drawn = found.r0_by_away.notna().any(axis=None)
    panels = 1 + int(found.null["median"].notna().any())
    chart = (
        [picture(say("networks.chart"), plot.compare, found, panels=panels, lang=say.lang)] if drawn else []
    )
    table = Table(say.plain("networks.caption"), columns)
    return Section("networks", [*paragraphs, _on_map(s, "networks", found.risk)], [table], chart)


def _null(s: Subject, null: pd.DataFrame) -> str:
    if not (null["high"] > null["low"] * (1 + 1e-6)).any():
        return ""
    outside = [Markup("<b>{}</b>").format(s.say.words.name(name)) for name in null.index[null["outside"]]]
    return s.say("networks.matters", names=s.say.listed(outside)) if outside else s.say("networks.chance")


def _agreement(s: Subject, agreement: pd.DataFrame) -> str:
    pairs = agreement.to_numpy()[np.triu_indices(len(agreement), 1)]
    if not np.isfinite(pairs).any():
        return ""
    least = np.nanmin(pairs)
    return s.say("networks.agree" if least >= 0.8 else "networks.differ", least=s.say.words.fixed(least, 2))


def _leading(s: Subject, ranks: pd.DataFrame) -> str:
    if len(s.sites) == 1:
        return ""
    sites = dict.fromkeys(s.sites.of_node[s.system.nodes.get_indexer(ranks.index)].tolist())
    return (
        s.say("networks.leaders", n=len(sites), places=s.named(sites, most=6))
        if sites
        else s.say("networks.nobody")
    )


def sensitivities(s: Subject) -> Section | None:
    if (found := s.content.sensitivity) is None:
        return None
    say, values = s.say, found.to_numpy(float).round(9)
    order = [
        k
        for k in np.argsort(-np.nan_to_num(abs(values)), kind="stable").tolist()
        if not abs(values[k]) < 0.005
    ]
    columns = [
        Column(say.plain("appendix.parameter"), list(map(say.name, found.index))),
        Column(say.plain("sensitivity.change"), values, lambda x: _signed(s, x), bars=True),
    ]
    cautions = [
        say("sensitivity.temperature") if "temperature" in found.index else "",
        say("sensitivity.tied") if np.isnan(values).any() else "",
    ]
    table = Table(say.plain("sensitivity.caption"), columns, order)
    return Section("sensitivity", [say("sensitivity.lead"), sentences(*cautions)], [table])


def _signed(s: Subject, elasticity: float) -> str:
    if np.isnan(elasticity):
        return "–"
    return "+" * int(elasticity >= 0.005) + s.say.words.fixed(elasticity, 2) + s.say.percent(0)[1:]


def uncertainty(s: Subject) -> Section | None:
    if (found := s.content.uncertainty) is None:
        return None
    say, risk = s.say, found.risk.dropna(subset="risk_caused_median")
    drawn = say.listed(say.within(setting.name) for setting in found._settings)
    ends = {part: say.ratio(value) for part, value in found.r0.items()}
    paragraphs = [
        say("uncertainty.lead", n=len(found.draws), names=drawn),
        say("uncertainty.r0", level=say.percent(found.level), share=say.percent(found.above_one), **ends),
    ]
    risk = risk.iloc[leaders(risk["risk_caused_median"].to_numpy(), _LISTED).first]

    def spans(name: str, shown: Any) -> list[str]:
        pairs = zip(map(shown, risk[f"{name}_low"]), map(shown, risk[f"{name}_high"]), strict=True)
        return [low if low == high else f"{low}\u2060–\u2060{high}" for low, high in pairs]

    columns = [
        Column(say.plain("table.place"), timeline.node_names(s.system, risk.index)),
        Column(say.name("risk_caused"), risk["risk_caused_median"].to_numpy(), say.ratio),
        Column(say.plain("uncertainty.interval"), spans("risk_caused", say.ratio)),
        Column(say.plain("uncertainty.rank"), spans("rank", say.count)),
    ]
    tables = [Table(say.plain("uncertainty.caption"), columns)] if len(risk) and len(s.sites) > 1 else []
    return Section("uncertainty", paragraphs, tables)
