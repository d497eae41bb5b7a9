"""A study's results by place, with the words to speak of them."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
from markupsafe import Markup
from scipy import sparse

from metanet.engine.curves import YEAR
from metanet.engine.notes import origins
from metanet.models.program import Array
from metanet.network.source import as_index
from metanet.report.content import Content
from metanet.report.sites import Leaders, Sites
from metanet.report.wording import THRESHOLD, Wording, side

_MOST_VALUES = 300_000


class Subject:
    """What every part of the page starts from."""

    def __init__(self, content: Content, lang: str) -> None:
        self.content, self.say, self.sites = content, Wording(lang), Sites(content.system)
        self.system, risk = content.system, content.risk
        self.local = self.sites.combined(risk["r0_local"], "mean")
        self.caused = self.sites.inhabited(self.sites.combined(risk["risk_caused"], "mean"))
        self.share = self.sites.combined(risk["r0_share"], "sum")
        self.hot = self.local > 1 + THRESHOLD
        self.r0 = content.r0 if content.periodic_r0 is None else content.periodic_r0  # the one that decides
        self.periodic = bool(self.system.curves) and content.periodic_r0 is not None
        self.unsettled = bool(self.system.curves) and not self.periodic  # R0 is only that of one day
        yearly = 0 if content.equilibrium is None else YEAR * content.equilibrium.incidence.sum()
        self.endemic = float(f"{yearly:.3g}")  # infections a year, to no more figures than they deserve
        self.persists = self.endemic > 0 and side(self.r0) == "below" and not self.system.curves
        seasonless = tuple((name, curve) for name, curve in self.system.curves if not curve.relative)
        self.origins = origins(replace(self.system, curves=seasonless))  # a factor in time gives no value

    @cached_property
    def matrix(self) -> sparse.csr_array | None:
        given = self.content.risk_matrix
        return None if given is None else self.sites.between(given)

    @cached_property
    def exported(self) -> Array | None:
        """Cases elsewhere from one case in each place."""
        if self.matrix is None:
            return None
        return self.sites.inhabited((self.matrix - sparse.diags_array(self.matrix.diagonal())).sum(axis=0))

    @cached_property
    def acquired(self) -> Array | None:
        """The reported cases a year that are caught in each place, if the system was calibrated to them."""
        if self.content.transmission is None:
            return None
        entries = self.content.transmission.acquired
        sites = self.sites.of_node[self.system.nodes.get_indexer(as_index(entries["patch"].tolist()))]
        cases = np.bincount(sites, entries["cases"], len(self.sites))
        return np.where(cases < 0.5, 0, cases)

    @cached_property
    def hot_by_month(self) -> Array:
        """How many places have a local R0 above 1."""
        months = self.content.monthly_r0.r0_local.items()  # type: ignore[union-attr]
        return np.array([(self.sites.combined(local, "mean") > 1 + THRESHOLD).sum() for _, local in months])

    def named(
        self,
        sites: Iterable[int],
        values: Array | None = None,
        shown: Callable[[float], str] | None = None,
        most: int | None = None,
    ) -> Markup:
        """``A (2.1), B (1.4) and 3 more``."""
        sites, shown = list(sites), shown or self.say.ratio
        items = [Markup("<b>{}</b>").format(self.sites.names[site]) for site in sites[:most]]
        if values is not None:
            items = [
                item + f"\u00a0({shown(values[site])})" for item, site in zip(items, sites, strict=False)
            ]
        if more := len(sites) - len(items):
            items.append(self.say("page.more", n=more))
        return self.say.listed(items)

    def ranking(
        self, key: str, top: Leaders, values: Array, shown: Callable[[float], str] | None = None, **parts: str
    ) -> Markup:
        """The phrase ``key`` about the leaders, which says so if they are only some of many that tie."""
        if not top.first:
            return Markup()
        places = self.named(top.first, values, shown)
        if top.tied:
            value = (shown or self.say.ratio)(values[top.first[0]])
            places = self.say("page.tied", n=top.tied, value=value, places=self.named(top.first))
        return self.say(key, n=top.tied or len(top.first), places=places, **parts)

    def cost(self, amount: float) -> Markup:
        """A plan's cost, as a share of what covering every place would."""
        whole = self.content.plan._problem.costs.sum()  # type: ignore[union-attr]
        key = "plan.cost_share" if np.isclose(whole, 1) else "plan.cost_units"
        return self.say(key, amount=amount, share=self.say.percent(amount / (whole or np.nan)))

    def explorable(self, table: pd.DataFrame) -> bool:
        """Whether each column, such as a month, becomes a measure on the map."""
        return len(self.sites) > 1 and table.size <= _MOST_VALUES

    def people_in(self, chosen: Array) -> float:
        return float(np.nansum(self.sites.humans[chosen]))
