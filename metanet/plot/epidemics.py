"""Outbreaks through time."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from metanet._options import whole
from metanet.engine.request import FORCE
from metanet.engine.run import Run
from metanet.engine.runs import Ensemble
from metanet.network.source import is_number
from metanet.plot import canvas, timeline
from metanet.plot.canvas import COLOURS, INK, Page
from metanet.plot.scales import Scale, shades
from metanet.plot.words import Words

_MOST_LISTED = 12


def curves(
    run: Run,
    name: str | None = None,
    *,
    nodes: Iterable[Hashable] | None = None,
    top: int = 5,
    share: bool = False,
    ax: Any = None,
    lang: str = "en",
) -> Axes:
    """Epidemic curves: the total, and the ``top`` places with the highest peaks; or only those in ``nodes``.

    ``name`` is any of ``run.keys()``: by default the infectious people, or ``"incidence"`` for new
    infections a day. ``share=True`` divides by the population that there would be without the disease.

    >>> import metanet as mn
    >>> system = mn.assemble(mn.mobility.gravity(mn.demo_patches()), "malaria")
    >>> ax = curves(mn.simulate(system, 365, initial={"I": {"52835": 10}}), "incidence")
    """
    canvas.require(run, Run, "the result of simulate")
    words, top = Words(lang), whole(top, "top", least=0)
    name = timeline.default_name(run.system, run.keys()) if name is None else name
    table, lines = timeline.by_node(run, name, share), []
    if nodes is not None:
        shown = timeline.chosen(table.columns, nodes)
    elif table.shape[1] == 1:
        shown = table.columns
    else:
        shown = table.max().loc[lambda peak: peak > 0].nlargest(top).index
        if name != FORCE:  # rates on different people have no total
            lines.append(
                (timeline.one_curve(run, name, None, share), words("Total"), {"color": INK, "lw": 2})
            )
    labels = timeline.node_names(run.system, shown)
    for k, at in enumerate(table.columns.get_indexer(shown)):
        lines.append((table.iloc[:, at], labels[k], canvas.line_style(k)))
    ax = Page(ax, size=canvas.WIDE).ax
    canvas.beside(ax, [(canvas.line(ax, curve, **style), label) for curve, label, style in lines])
    timeline.dress(ax, words, name, share)
    return ax


def trajectories(
    runs: Ensemble | Mapping[Any, Run],
    name: str | None = None,
    *,
    node: Hashable | None = None,
    label: str | None = None,
    share: bool = False,
    ax: Any = None,
    lang: str = "en",
) -> Axes:
    """A family of curves: the total of ``name``, or its value at one ``node``, in each of ``runs``.

    The members of an ensemble are told apart by the parameter, or else the initial count, that varies. Runs
    in a dict go by their keys, and ``label`` says what those are. Numbers run from light to dark.

    >>> import networkx as nx, metanet as mn
    >>> cali = nx.DiGraph()
    >>> cali.add_node("Cali", humans=100_000)
    >>> runs = mn.ensemble(mn.assemble(cali, "ross_macdonald"), {"biting_rate": [0.5, 1, 2]}, initial={"I": 10})
    >>> ax = trajectories(runs, share=True)
    """
    words = Words(lang)
    keys, members, heading = _family(runs, words)
    name = timeline.default_name(members[0].system, members[0].keys()) if name is None else name
    heading = heading if label is None else str(label)
    found = [timeline.one_curve(run, name, node, share) for run in members]
    ax, ordered = Page(ax, size=canvas.WIDE).ax, all(map(is_number, keys))
    if ordered and len(keys) > _MOST_LISTED:
        scale = Scale.between(shades(), min(keys), max(keys))
        for curve, colour in zip(found, scale.colours(np.array(keys, float)), strict=True):
            canvas.line(ax, curve, color=colour, lw=0.8)
        scale.bar([ax], words, heading)
    else:
        tones = Scale.between(shades(), 1, len(keys)).colours(
            pd.Series(keys if ordered else [0]).rank().to_numpy()
        )
        styles = [
            {"color": tones[k], "lw": 1.5} if ordered else canvas.line_style(k) for k in range(len(keys))
        ]
        lines = [canvas.line(ax, curve, **style) for curve, style in zip(found, styles, strict=True)]
        labels = [words.number(key, 4) if isinstance(key, float) else str(key) for key in keys]
        canvas.beside(ax, list(zip(lines, labels, strict=True)), heading)
    timeline.dress(ax, words, name, share)
    timeline.headline(ax, members[0].system, node)
    return ax


def _family(runs: Any, words: Words) -> tuple[list[Any], list[Run], str]:
    """What tells the runs apart, the runs, and what to call it."""
    if isinstance(runs, Mapping) and runs and all(isinstance(run, Run) for run in runs.values()):
        return list(runs), list(runs.values()), ""
    canvas.require(runs, Ensemble, "an ensemble, or a dict of runs from simulate")
    members, numbers = list(runs), [k for k in range(len(runs)) if k not in runs.failed]
    given = runs.samples.iloc[numbers]
    varying = [n for n, values in given.items() if values.map(repr).nunique() > 1]
    if len(varying) == 1 and given[varying[0]].map(is_number).all() and given[varying[0]].notna().all():
        return given[varying[0]].tolist(), members, words.name(varying[0])
    starts = pd.DataFrame([{n: x.sum() for n, x in run._request.initial.items()} for run in members])
    ranked = [name for name in (*runs.system.model.infected, *starts) if starts[name].nunique() > 1]
    if ranked and not varying:
        return starts[ranked[0]].tolist(), members, words("{what} on day 0", what=words.name(ranked[0]))
    return numbers, members, words("Member")


def ensemble(
    runs: Ensemble, name: str | None = None, *, node: Hashable | None = None, ax: Any = None, lang: str = "en"
) -> Axes:
    """An ensemble's quantile bands for the total of ``name``, or for its value at one ``node``."""
    canvas.require(runs, Ensemble, "the result of ensemble")
    words = Words(lang)
    name = timeline.default_name(runs.system, list(runs._plan.request.keep)) if name is None else name
    bands = timeline.daily(runs.bands(name, node), name).sort_index(axis="columns")
    levels, pairs = bands.columns, bands.shape[1] // 2
    ax, entries = Page(ax, size=canvas.WIDE).ax, list[tuple[Any, str]]()
    for k in range(pairs):
        tint = canvas.tint(COLOURS[0], 0.18 + 0.22 * k / max(pairs - 1, 1))
        band = ax.fill_between(bands.index, bands.iloc[:, k], bands.iloc[:, -1 - k], color=tint, linewidth=0)
        span = words("{low} to {high}", low=words.percent(levels[k]), high=words.percent(levels[-1 - k]))
        entries.insert(0, (band, span))
    if len(levels) % 2:
        middle = canvas.line(ax, bands.iloc[:, pairs], color=COLOURS[0], lw=2)
        entries.insert(0, (middle, words("Median") if levels[pairs] == 0.5 else words.percent(levels[pairs])))
    canvas.beside(ax, entries, words("Quantiles of {count} runs", count=len(runs) - len(runs.failed)))
    timeline.dress(ax, words, name)
    timeline.headline(ax, runs.system, node)
    return ax
