"""What control achieves: scenarios and plans."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from metanet._options import whole
from metanet.control.plan import Plan
from metanet.control.scenarios import BASELINE, Scenarios
from metanet.plot import canvas, timeline
from metanet.plot.canvas import COLOURS, INK, PLAIN, SMALL, Page
from metanet.plot.layers import Layer, MapPage, Note
from metanet.plot.places import places_of
from metanet.plot.words import Words


def scenarios(found: Scenarios, name: str | None = None, *, ax: Any = None, lang: str = "en") -> Any:
    """Two panels: the total of ``name`` through each scenario, and its new infections and the share averted."""
    canvas.require(found, Scenarios, "the result of scenarios")
    words, summary = Words(lang), found.summary
    name = timeline.default_name(found.system, found.runs[BASELINE].keys()) if name is None else name
    totals = [timeline.one_curve(run, name, None) for run in found.runs.values()]
    labels = [words("No intervention"), *map(str, summary.index[1:])]
    styles = [{"color": INK, "lw": 2}, *map(canvas.line_style, range(len(labels) - 1))]
    left, right = axes = Page(ax, 2, size=(4.8, 3.7 + 0.12 * len(labels))).axes
    lines = [canvas.line(left, total, **style) for total, style in zip(totals, styles, strict=True)]
    timeline.dress(left, words, name)
    canvas.beneath(left, list(zip(lines, labels, strict=True)))
    bars = right.barh(range(len(labels)), summary["cases"], 0.6, color=[style["color"] for style in styles])
    texts = [_outcome(cases, share, words) for cases, share in summary[["cases", "averted_share"]].to_numpy()]
    right.bar_label(bars, texts, padding=3, fontsize=SMALL, color=INK, **PLAIN)
    canvas.chart(right, words, words("New infections to day {day}", day=totals[0].index[-1]), "", grid="x")
    canvas.rows(right, [canvas.wrapped(label, 20) for label in labels])
    right.set_xlim(0, 1.45 * summary["cases"].max() or 1)
    right.locator_params(axis="x", nbins=3)
    return axes


def _outcome(cases: float, averted: float, words: Words) -> str:
    if not abs(averted) >= 5e-5:
        return words.number(cases)
    change = "{cases}\n{share} fewer" if averted > 0 else "{cases}\n{share} more"
    return words(change, cases=cases, share=words.percent(abs(averted)))


def plan(found: Plan, *, ax: Any = None, lang: str = "en") -> Axes:
    """R0 against budget, for the best plan and for each simple rule, with this plan marked."""
    canvas.require(found, Plan, "the result of plan")
    words, curve = Words(lang), found.curve
    ax = Page(ax, size=(6.0, 4.6)).ax
    entries = [(canvas.line(ax, curve["plan"], color=COLOURS[0], lw=2.4, zorder=3), words("Best plan"))]
    for k, (rule, values) in enumerate(curve.drop(columns="plan").items(), start=1):
        entries.append((canvas.line(ax, values, **canvas.line_style(k)), words.name(rule)))
    spent = found.cost if np.isnan(found.budget) else found.budget
    (dot,) = ax.plot([spent], [found.r0], "o", color=INK, markeredgecolor="white", markersize=7, zorder=4)
    dot.set_clip_on(False)
    entries.append((dot, words("This plan: R₀ = {r0}", r0=words.r0(found.r0))))
    canvas.chart(
        ax,
        words,
        words("Budget (full coverage everywhere costs {cost})", cost=found._problem.costs.sum()),
        words.name("r0"),
    )
    ax.margins(x=0)
    ax.update_datalim([(spent, 1)])
    canvas.from_zero(ax)
    canvas.threshold(ax)
    canvas.beneath(ax, entries)
    return ax


def plan_map(found: Plan, *, top: int = 5, note: Note = None, ax: Any = None, lang: str = "en") -> Axes:
    """The coverage of each patch. The ``top`` patches that take most of the budget are named."""
    canvas.require(found, Plan, "the result of plan")
    words, top, table = Words(lang), whole(top, "top", least=0), found.to_frame()
    places = places_of(found.system)
    layer = Layer(places, table[["coverage"]], "coverage", words)
    page = MapPage(ax, places.atlas, words, 1, note)
    page.fill(page.axes, layer, words.name("coverage"), 0)
    page.name(page.ax, places.combined(places.by_node(table[["cost"]]), "sum")[:, 0], top)
    before, after = words.r0(found.comparison["r0"]["none"]), words.r0(found.r0)
    canvas.title(page.ax, words("Plan: R₀ from {before} to {after}", before=before, after=after))
    page.finish()
    return page.ax
