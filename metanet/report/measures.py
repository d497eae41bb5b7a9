"""The values by place that the map can show, and the tables of them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from metanet.engine.curves import YEAR
from metanet.engine.results import names
from metanet.models.program import Array
from metanet.report.classes import Classes, classes_for
from metanet.report.sites import leaders
from metanet.report.subject import Subject
from metanet.report.tables import Column, Table
from metanet.report.wording import Wording

Kind = Literal["r0", "ratio", "count", "percent", "day", "number"]


@dataclass(frozen=True, eq=False)
class Measure:
    say: Wording
    key: str
    values: Array
    kind: Kind
    group: str
    variant: str = ""  # a month, a network or a scenario; these stay out of the table
    scaled_as: Array | None = None  # all the values that share its colours

    @property
    def label(self) -> str:
        label = self.say.name(self.key)
        return f"{label}: {self.variant}" if self.variant else label

    @property
    def meaning(self) -> str:
        return self.say.plain(f"meaning.{self.key}")

    @property
    def shown(self) -> Callable[[float], str]:
        return getattr(self.say, {"r0": "ratio", "day": "count"}.get(self.kind, self.kind))

    @cached_property
    def classes(self) -> Classes:
        values = self.values if self.scaled_as is None else self.scaled_as
        return classes_for(values, self.kind, self.say, percent=self.kind == "percent")

    def leading(self, most: int) -> list[int]:
        """The highest, or the earliest. None if they are all alike."""
        if self.kind == "day":
            order = np.argsort(self.values, kind="stable")[: np.isfinite(self.values).sum()]
            return order[:most].tolist()
        return leaders(self.values, most).first


def measures(s: Subject) -> list[Measure]:
    """The first is the one that the map opens on."""
    found = [*_cases(s), *_risk(s), *_outbreak(s), *_variants(s), *_inputs(s)]
    return [measure for measure in found if np.isfinite(measure.values).any()]


def _risk(s: Subject) -> Iterator[Measure]:
    say, content, combined = s.say, s.content, s.sites.combined
    yield Measure(say, "risk_caused", s.caused, "ratio", "risk")
    yield Measure(say, "r0_local", s.local, "r0", "risk")
    if len(s.sites) > 1:
        if s.exported is not None:
            yield Measure(say, "risk_exported", s.exported, "ratio", "risk")
        yield Measure(say, "risk_received", combined(content.risk["risk_received"], "sum"), "ratio", "risk")
        yield Measure(say, "r0_share", s.share, "percent", "risk")
    if content.outbreak_probability is not None:
        chance = s.sites.inhabited(combined(content.outbreak_probability, "mean"))
        yield Measure(say, "outbreak_probability", chance, "percent", "risk")
    if content.equilibrium is not None and content.equilibrium.endemic and content.transmission is None:
        yield Measure(say, "endemic", YEAR * combined(content.equilibrium.incidence, "sum"), "count", "risk")


def _outbreak(s: Subject) -> Iterator[Measure]:
    if (run := s.content.run) is not None:
        cases = s.sites.combined(run.summary()["cases"], "sum")
        yield Measure(s.say, "infections", cases, "count", "outbreak")
        yield Measure(s.say, "attack_rate", cases / s.sites.inhabited(s.sites.humans), "percent", "outbreak")
        yield Measure(s.say, "arrival", s.sites.combined(run.arrival(), "min"), "day", "outbreak")


def _cases(s: Subject) -> Iterator[Measure]:
    say, content, combined = s.say, s.content, s.sites.combined
    if content.transmission is not None and s.acquired is not None:
        table = content.transmission.to_frame()
        yield Measure(say, "acquired", s.acquired, "count", "cases")
        yield Measure(say, "reported", combined(table["observed"], "sum"), "count", "cases")
        yield Measure(say, "exported", combined(table["exported"], "sum"), "count", "cases")
        fitted = combined(table["fitted"], "sum")
        imported = combined(table["fitted"] * table["share_imported"], "sum")
        yield Measure(
            say, "share_imported", imported / np.where(fitted > 0, fitted, np.nan), "percent", "cases"
        )


def _variants(s: Subject) -> Iterator[Measure]:
    say, content = s.say, s.content
    if content.plan is not None:
        yield Measure(say, "coverage", s.sites.combined(content.plan.coverage, "mean"), "percent", "control")
    families: list[tuple[str, Kind, str, pd.DataFrame, Callable[[Any], str]]] = []
    if content.scenarios is not None:
        families.append(("averted", "count", "control", content.scenarios.averted, str))
    if content.monthly_r0 is not None:
        families.append(("r0_local", "r0", "months", content.monthly_r0.r0_local, say.month))
    if content.comparison is not None:
        families.append(("risk_caused", "ratio", "networks", content.comparison.risk, say.words.name))
    for key, kind, group, table, name in families:
        if s.explorable(table):
            how: Literal["sum", "mean"] = "sum" if kind == "count" else "mean"
            values = np.array([s.sites.combined(column, how) for _, column in table.items()])
            for label, row in zip(table.columns, values, strict=True):
                yield Measure(say, key, row, kind, group, name(label), values)


def _inputs(s: Subject) -> Iterator[Measure]:
    yield Measure(s.say, "humans", s.sites.humans, "count", "inputs")
    if "temperature" in s.origins:
        values = s.system.at(s.content.day).parameters["temperature"]
        if values.nunique() > 1:
            yield Measure(s.say, "temperature", s.sites.combined(values, "mean"), "number", "inputs")


def place_table(s: Subject, found: list[Measure]) -> Table:
    """In the order of the first measure."""
    tabled = sorted((m for m in found if not m.variant), key=lambda m: m.key != "humans")
    columns = [Column(m.label, m.values, m.shown, m.kind == "percent") for m in tabled]
    order = np.lexsort([-np.nan_to_num(s.share), -np.nan_to_num(found[0].values, nan=-1)]).tolist()
    return Table(
        s.say.plain("table.places"),
        [*_named(s, names(s.system.network).iloc[s.sites.node].tolist(), s.sites.ids), *columns],
        order,
    )


def group_table(s: Subject) -> Table | None:
    """The groups, where the places' values combine them."""
    if not s.sites.stratified:
        return None
    say, at = s.say, s.system.network.group_at
    risk = s.content.risk.iloc[at]
    columns = [
        *_named(s, names(s.system.network).iloc[at].tolist(), s.system.groups, "table.group"),
        Column(say.plain("table.home"), [s.sites.names[site] for site in s.sites.of_group]),
        Column(say.plain("label.humans"), s.system.value("humans"), say.count),
        *(Column(say.name(key), risk[key].to_numpy(), say.ratio) for key in ("risk_caused", "risk_received")),
    ]
    return Table(say.plain("table.groups"), columns, np.argsort(-columns[-2].values, kind="stable").tolist())


def _named(s: Subject, labels: list[str], ids: pd.Index, heading: str = "table.place") -> list[Column]:
    """Names, and codes if they say anything more."""
    codes = list(map(str, ids))
    return [
        Column(s.say.plain(heading), labels),
        *[Column(s.say.plain("table.code"), codes)] * (codes != labels),
    ]
