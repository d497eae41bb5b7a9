"""Mosquito abundance by patch, from yearly cases by place of residence."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csr_array

from metanet._errors import InputError, count, listing, warn
from metanet.analysis.equilibrium import equilibrium
from metanet.analysis.risk import local_r0
from metanet.analysis.roles import abundance, served
from metanet.engine.curves import YEAR
from metanet.engine.results import ByNode
from metanet.engine.system import System, require_constant
from metanet.inference.acquisition import acquisitions
from metanet.inference.calibration import Calibration, ratio
from metanet.inference.residence import Residences, positions
from metanet.models.program import Array
from metanet.network.network import Network
from metanet.network.source import as_numbers, is_number, objects

REASONS = {
    "empty": "nobody lives there",
    "turnover": "more than the population's turnover allows, even if everyone were infected as soon as they could be",
    "travel": "fewer than its residents must pick up on their travels",
    "cold": "no patch that its residents visit can transmit, as when it is too cold",
    "imports": "its own patch cannot transmit, and its residents' travels bring in fewer",
    "saturated": "more than any number of mosquitoes can cause there",
    "unstable": "the state with this count is unstable, and the infection settles at another level",
    "conflict": "at odds with the counts of others who spend their time in the same patches",
}
_EXACT = 1e-4


class Transmission(ByNode):
    """Abundances inferred from cases. All cases here are reported cases a year.

    - ``system``: the calibrated system, for maps, runs and plans.
    - ``misfit``: by place of residence, the cases of its endemic state less those reported.
    - ``acquired``: a row for each ``residence`` and ``patch``, with the ``cases`` acquired there and their
      ``share`` of that residence's.
    - ``unreachable``: by place, the ``observed`` and ``fitted`` cases and the ``reason`` why they differ.
    - ``notes``: what was assumed, and what to beware of.

    ``to_frame`` has the values by node.
    """

    def __init__(self, system: System, search: Calibration, observed: Array, reporting: Array) -> None:
        self.system, self._residences, self._name = system, search.residences, search.response.name
        self._observed, self._reporting, self._live = observed, reporting, search.live
        self._state = equilibrium(system)
        self._fitted = self._residences.adding @ self._state.incidence.to_numpy() * YEAR * reporting
        self.misfit = pd.Series(self._fitted - observed, index=self._residences.ids, name="misfit")
        self.unreachable = self._unreachable(search)
        self.notes: list[str] = []

    def __repr__(self) -> str:
        known, missed = int(self.misfit.count()), len(self.unreachable)
        unknown = f", {len(self.misfit) - known:,} unknown" if known < len(self.misfit) else ""
        reproduced = f"{known - missed:,} of {count(known, 'count')} reproduced"
        return f"<Transmission {self.system.model.name}: {reproduced}{unknown}>"

    def _unreachable(self, search: Calibration) -> pd.DataFrame:
        observed, gap = self._observed, self._fitted - self._observed
        # A whole number of cases is reproduced by whatever rounds to it.
        wrong = abs(gap) > np.maximum(_EXACT * observed, np.where(observed % 1 == 0, 0.5, 1e-6))
        wrong |= search.too_many
        solved = search.incidence * YEAR * self._reporting
        own = np.where(search.own >= 0, search.abundance[search.own], np.nan)
        tests = {
            "empty": search.people == 0,
            "turnover": search.too_many,
            "cold": (gap < 0) & (search.linear.pressure @ search.live == 0),
            "unstable": abs(solved - observed) <= _EXACT * observed,
            "travel": (gap > 0) & ~(own > search.least[search.own]),
            "imports": search.own < 0,
            "saturated": (gap < 0) & (own >= 0.999 * search.most[search.own]),
        }
        reason = np.select(list(tests.values()), [REASONS[key] for key in tests], REASONS["conflict"])
        table = {"observed": observed, "fitted": self._fitted, "reason": reason}
        return pd.DataFrame(table, index=self._residences.ids)[wrong]

    @cached_property
    def _acquired(self) -> csr_array:
        """Cases by residence and patch."""
        reported = sparse.diags_array(YEAR * self._reporting) @ self._residences.adding
        return csr_array(reported @ acquisitions(self._state))

    @property
    def acquired(self) -> pd.DataFrame:
        entries = self._acquired.tocoo()
        order = np.lexsort([-entries.data, entries.row])
        row, patch, cases = entries.row[order], entries.col[order], entries.data[order]
        places = {"residence": self._residences.ids[row], "patch": self.system.patches[patch]}
        return pd.DataFrame({**places, "cases": cases, "share": cases / self._fitted[row]})

    def to_frame(self) -> pd.DataFrame:
        """By node, and missing where a column does not apply:

        - ``observed``, ``fitted`` and ``misfit``: the residents' cases.
        - ``abundance``: the value inferred, and ``abundance_per_human`` the same for each resident (in a bare
          patch, for each person present). Missing where nothing could transmit, however many mosquitoes.
        - ``r0_local``: as in ``risk``. It can be high in a small town with few cases, whose many visitors take
          most of the bites, so rank places by their cases.
        - ``share_imported``: the share of the residents' cases that they acquired away from home.
        - ``exported``: the cases acquired here by people who live elsewhere.
        - ``role``: ``source`` (people are infected here), ``only imports``, ``no cases`` or ``unknown``.
        """
        return self._frame.copy()

    @cached_property
    def _frame(self) -> pd.DataFrame:
        system, network, side = self.system, self.system.network, self.system.model.side(self._name)
        homes = self._residences.adding @ network.at_home > 0
        at_home, here = self._acquired.multiply(homes), self._acquired.sum(axis=0)
        away = self._acquired - at_home
        housed = np.where(homes.sum(axis=1) > 0, self._fitted, 0.0)
        inferred = np.where(self._live, system.value(self._name), np.nan)
        columns = {
            "observed": self._by_residence(self._observed),
            "fitted": self._by_residence(self._fitted),
            "misfit": self._by_residence(self._fitted - self._observed),
            "abundance": network.by_node(inferred, side),
            "abundance_per_human": network.by_node(ratio(inferred, served(system, side), np.nan), side),
            "r0_local": network.by_node(local_r0(system), "patch"),
            "share_imported": self._by_residence(np.minimum(ratio(away.sum(axis=1), housed, np.nan), 1)),
            "exported": network.by_node(away.sum(axis=0), "patch"),
        }
        return pd.DataFrame({**columns, "role": self._roles(here, at_home.sum(axis=1))}, index=system.nodes)

    def _by_residence(self, values: Array) -> Array:
        spread = np.full(len(self.system.nodes), np.nan)
        spread[self._residences.node] = values
        return spread

    def _roles(self, here: Array, at_home: Array) -> Array:
        network, of_group = self.system.network, self._residences.of_group
        known = ~np.isnan(self._observed)
        informed = network.layers["weight"].T @ (known[of_group] * self.system.value("humans")) > 0
        lived_in = network.at_home.T @ self.system.value("humans") > 0
        counted = np.where(lived_in, network.at_home.T @ known[of_group] > 0, informed)
        counted |= self._by_residence(self._observed)[network.patch_at] >= 0
        importing = known & ((self._observed > 0) | (self._fitted >= 0.5))
        role = np.full(len(network.nodes), None, object)
        bare = np.select([~known, at_home > 0, importing], ["unknown", "source", "only imports"], "no cases")
        role[network.group_at] = bare[of_group]
        imports = network.at_home.T @ importing[of_group] > 0
        role[network.patch_at] = np.select(
            [~counted, here > 0, imports], ["unknown", "source", "only imports"], "no cases"
        )
        return role


def infer_transmission(
    system: System,
    cases: pd.Series | Mapping[Hashable, float],
    *,
    reporting: float | pd.Series | Mapping[Hashable, float] = 1.0,
) -> Transmission:
    """The mosquito abundance in each patch whose endemic state gives the ``cases`` reported in a year.

    ``cases`` goes by place of residence, and ``reporting`` is the share of infections that are reported, as a
    number or by place. Then ``equilibrium(result.system).incidence * 365 * reporting`` equals ``cases``,
    except where no endemic state can: those places are in ``unreachable``, and leave the others exact.

    A place that is absent or NaN is unknown. Its patch gets about the transmission of the places with which it
    exchanges travel, cut back wherever that would leave their own counts out of reach.

    >>> import networkx as nx, metanet as mn
    >>> graph = nx.DiGraph(humans=10_000)
    >>> graph.add_weighted_edges_from([("coast", "town", 0.05), ("town", "coast", 0.05)])
    >>> fitted = infer_transmission(mn.assemble(graph, "ross_macdonald"), {"coast": 4000, "town": 300})
    >>> (mn.equilibrium(fitted.system).incidence * 365).round().tolist()
    [4000.0, 300.0]
    """
    require_constant(system, "Inference from yearly cases")
    name = abundance(system)
    residences, observed = _read_cases(system, cases)
    fraction = _read_reporting(residences, reporting, ~np.isnan(observed))
    system = replace(system, scales={key: value for key, value in system.scales.items() if key != name})
    search = Calibration(system, name, residences, observed / fraction / YEAR)
    search.run()
    calibrated = system.replace({name: np.where(search.live, search.abundance, system.value(name))})
    result = Transmission(replace(calibrated, inferred=system.inferred | {name}), search, observed, fraction)
    cautions = _cautions(result, search)
    result.notes = [*_assumptions(result, search, fraction), *cautions]
    for caution in cautions:
        warn(caution)
    return result


def _figures(network: Network, given: Any, what: str) -> tuple[Array, Array]:
    """The node positions that have a figure, and the figures."""
    if isinstance(given, pd.DataFrame) and given.shape[1] == 1:
        given = given.iloc[:, 0]
    if not isinstance(given, pd.Series | Mapping):
        raise InputError(f"{what} must be a Series or a mapping from place to number, not {given!r:.60}.")
    cells = objects([figure for _, figure in given.items()])
    at, numbers, blank = positions(network, given.keys(), what), as_numbers(cells), pd.isna(cells)
    if (wrong := ~blank & ~((numbers >= 0) & (numbers < np.inf))).any():
        raise InputError(
            f"{what} is {listing(cells[wrong][:1])} at {listing(network.nodes[at[wrong]])}. Give a finite number, "
            "0 or more, or leave the place out if it is unknown."
        )
    return at[~blank], numbers[~blank]


def _read_cases(system: System, cases: Any) -> tuple[Residences, Array]:
    at, figures = _figures(system.network, cases, "cases")
    residences = Residences.of(system.network, at)
    kept = (figures > 0) | np.isin(at, residences.node)  # no cases where nobody lives says nothing
    if not kept.any():
        raise InputError("cases has no figure for any place of residence. Give at least one.")
    observed = np.full(len(residences.node), np.nan)
    observed[residences.rows(at[kept], "cases")] = figures[kept]
    return residences, observed


def _read_reporting(residences: Residences, reporting: Any, known: Array) -> Array:
    """The fraction by residence. A group takes its home's, and a place with no count the mean of the rest."""
    network = residences.network
    by_node = np.full(len(network.nodes), float(reporting) if is_number(reporting) else np.nan)
    if not is_number(reporting):
        at, figures = _figures(network, reporting, "reporting")
        by_node[at] = figures
        housed = (network.home >= 0) & np.isnan(by_node[network.group_at])
        by_node[network.group_at[housed]] = by_node[network.patch_at[network.home[housed]]]
    fraction = by_node[residences.node]
    if (wrong := ~((fraction > 0) & (fraction <= 1)) & (known | ~np.isnan(fraction))).any():
        found = "missing" if np.isnan(fraction[wrong][0]) else f"{fraction[wrong][0]:g}"
        where = "" if is_number(reporting) else f" at {listing(residences.ids[wrong])}"
        raise InputError(
            f"reporting is {found}{where}. Give the share of infections that are reported: above 0, and at most 1."
        )
    return np.where(np.isnan(fraction), fraction[known].mean(), fraction)


def _assumptions(result: Transmission, search: Calibration, fraction: Array) -> list[str]:
    low, high = (f"{100 * end:.3g}%" for end in (fraction.min(), fraction.max()))
    share = low if low == high else f"from {low} to {high}"
    found = [f"The yearly cases are taken as a steady endemic level, with {share} of infections reported."]
    if len(unknown := result.misfit.index[result.misfit.isna()]):
        found.append(
            f"There is no count for {listing(unknown)}. That is unknown, not zero: transmission there follows "
            "the places with which they exchange travel, as far as those places' own counts allow."
        )
    if (none := search.live & (search.abundance == 0)).any():
        found.append(
            f"The counts need no transmission at {listing(search.ids[none])}, so abundance there is 0. That is "
            "the least it could be, and does not show that an imported case would be harmless."
        )
    return found


def _cautions(result: Transmission, search: Calibration) -> list[str]:
    found = [
        f"No endemic state gives the cases at {listing(rows.index)}: {reason}."
        for reason, rows in result.unreachable.groupby("reason", sort=False)
    ]
    if found:
        found = [
            f"{' '.join(found)} Check these counts and the reporting fraction; `unreachable` lists them all."
        ]
    if (loose := search.undetermined()).any():
        found.append(
            f"The counts do not settle the abundance at {listing(search.ids[loose])}: other values give the "
            "same cases, and the risk was spread about evenly. Counts for groups that divide their time "
            "differently would."
        )
    return found
