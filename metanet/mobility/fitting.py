"""Fitting a gravity law to observed flows, and scoring one network against another."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from scipy import sparse

from metanet._errors import ConvergenceError, InputError, listing
from metanet._options import choice, number
from metanet.mobility.distances import Distances, Source, apart
from metanet.mobility.laws import DECAYS, gravity
from metanet.mobility.observed import from_flows
from metanet.mobility.options import amounts
from metanet.mobility.places import Places

_MOST_PLACES = 6000


@dataclass(frozen=True)
class GravityFit:
    """A fitted gravity law.

    `settings` are the keywords that give this law to `gravity`, on any map. `graph` is the law on the
    observed map, with each place's observed time away, and `cpc` its common part of commuters.
    """

    settings: dict[str, Any]
    cpc: float
    graph: nx.DiGraph = field(repr=False)


def fit_gravity(
    patches: pd.DataFrame,
    observed: nx.DiGraph | Source,
    *,
    decay: str = "power",
    attraction: float | None = 1.0,
    objective: str = "cpc",
    distances: Source | None = None,
) -> GravityFit:
    """Fit the `exponent` or `scale` of `gravity` to observed flows, given each origin's outflow.

    `observed` is a graph from `from_flows`, or a table or file that it reads. The fit maximises `cpc`, or
    with ``objective="likelihood"`` the multinomial likelihood. With ``attraction=None`` the power of the
    destination's population is fitted too.
    """
    places = Places(patches)
    choice(decay, "decay", DECAYS)
    choice(objective, "objective", ("cpc", "likelihood"))
    if len(places) > _MOST_PLACES:
        raise InputError(f"A fit takes up to {_MOST_PLACES:,} places. Fit one region, and use its settings.")
    observed = observed if isinstance(observed, nx.Graph) else from_flows(patches, observed)
    weights = _weights(observed, places.ids)
    flows = weights.toarray() * places.humans[:, None]
    distance = Distances(places, distances).to_all().distance
    possible = np.isfinite(distance) & ((places.humans > 0) | (attraction == 0))
    cost = np.where(possible, distance if decay == "exponential" else np.log(apart(distance)), 0)
    size = np.broadcast_to(np.log(np.where(places.humans > 0, places.humans, 1)), cost.shape)
    if attraction is None:
        deterrence, attraction = _Choices(flows, possible, [-cost, size], 0 * size).fit(objective)
    else:
        attraction = number(attraction, "attraction")
        (deterrence,) = _Choices(flows, possible, [-cost], attraction * size).fit(objective)
    if deterrence <= 0 or attraction < 0:
        raise InputError(
            "These flows do not fall with distance and rise with population, so no gravity law fits them. "
            "Check that the flows and the positions use the same ids."
        )
    falling = {"exponent": deterrence} if decay == "power" else {"scale": 1 / deterrence}
    settings: dict[str, Any] = {"decay": decay, **falling, "attraction": attraction}
    away = dict(zip(places.ids, weights.sum(axis=1).clip(max=1), strict=True))
    graph = gravity(patches, away=away, distances=distances, **settings)
    return GravityFit(settings, cpc(observed, graph), graph)


def cpc(observed: nx.DiGraph, modelled: nx.DiGraph, *, same_outflow: bool = True) -> float:
    """The common part of commuters, ``2 sum(min(a, b)) / (sum(a) + sum(b))``, from 0 to 1.

    The flows `a` and `b` between distinct places are ``humans * weight`` in each graph. With
    `same_outflow`, each origin of `modelled` first gets its observed outflow, so that only the choice of
    destination is scored.

    >>> import pandas as pd
    >>> from metanet.mobility import fully_mixed, star
    >>> towns = pd.DataFrame({"humans": 100}, index=["a", "b", "c"])
    >>> round(cpc(star(towns), fully_mixed(towns)), 3)
    0.667
    """
    ids = list(observed) if isinstance(observed, nx.Graph) else []
    real, model = (_weights(graph, ids) * _humans(graph, ids)[:, None] for graph in (observed, modelled))
    if not real.sum():
        raise InputError("Nobody travels in the observed graph, so there is nothing to score against.")
    if same_outflow:
        sent = model.sum(axis=1)
        model = model * (real.sum(axis=1) / np.where(sent > 0, sent, 1))[:, None]
    return min(float(2 * real.tocsr().minimum(model.tocsr()).sum() / (real.sum() + model.sum())), 1.0)


def _humans(graph: nx.DiGraph, ids: list[Hashable]) -> np.ndarray:
    people = [graph.nodes[key].get("humans", None if graph.succ[key] else 0) for key in ids]
    return amounts(pd.Series(people, index=pd.Index(ids, tupleize_cols=False)), "humans")


def _weights(graph: nx.DiGraph, ids: list[Hashable]) -> sparse.csr_array:
    """The shares of time away from home."""
    if not isinstance(graph, nx.DiGraph):
        raise InputError(f"Expected a networkx DiGraph, as from_flows gives, not a {type(graph).__name__}.")
    if different := set(graph) ^ set(ids):
        extra = listing(sorted(different, key=str))
        raise InputError(f"The two networks must have the same places, but only one has {extra}.")
    position, homes = {key: k for k, key in enumerate(ids)}, dict(graph.nodes(data="home"))
    edges = [edge for edge in graph.edges(data="weight") if edge[1] not in (edge[0], homes[edge[0]])]
    labels = pd.Index([edge[:2] for edge in edges], tupleize_cols=False)
    values = amounts(pd.Series([edge[2] for edge in edges], index=labels), "weight", most=1)
    ends = np.array([(position[a], position[b]) for a, b, _ in edges], dtype=int).reshape(-1, 2)
    return sparse.csr_array((values, tuple(ends.T)), shape=(len(ids), len(ids)))


class _Choices:
    """Travellers' choices of destination, with log odds that are linear in the `features`."""

    def __init__(
        self, flows: np.ndarray, possible: np.ndarray, features: list[np.ndarray], offset: np.ndarray
    ) -> None:
        rows = (flows * possible).any(axis=1)
        if not rows.any():
            raise InputError("Nobody travels between places in these flows, so there is no law to fit.")
        flows, possible = (flows * possible)[rows], possible[rows]
        self.flows = flows / flows.sum()
        self.sent = self.flows.sum(axis=1, keepdims=True)
        self.units = np.array([feature[rows][possible].std() or 1 for feature in features])
        self.terms = np.array([feature[rows] for feature in features]) / self.units[:, None, None]
        self.base = np.where(possible, offset[rows], -1e30)

    def fit(self, objective: str) -> list[float]:
        """The likelihood is concave, so its peak is found first; the search for the best CPC starts there."""
        from scipy.optimize import minimize

        start, exact = np.zeros(len(self.terms)), {"gtol": 1e-11}
        best = minimize(self._loss, start, jac=True, hess=self._curvature, method="trust-ncg", options=exact)
        if np.linalg.eigvalsh(self._curvature(best.x))[0] < 1e-9:
            raise InputError(
                "These flows do not determine a gravity law: origins need a choice of destinations at "
                "different distances, and some people must pass the nearest. Use more places."
            )
        found = np.abs(best.jac).max() < 1e-6
        if found and objective == "cpc":
            best = minimize(self._misplaced, best.x, method="Nelder-Mead", options={"fatol": 1e-7})
            found = best.success
        if not found:
            raise ConvergenceError("The gravity fit did not converge. Try the other decay or objective.")
        return (best.x / self.units).tolist()

    def _log_shares(self, coefficients: np.ndarray) -> np.ndarray:
        utility = self.base + np.tensordot(coefficients, self.terms, 1)
        utility -= utility.max(axis=1, keepdims=True)
        return utility - np.log(np.exp(utility).sum(axis=1, keepdims=True))

    def _misplaced(self, coefficients: np.ndarray) -> float:
        return np.abs(self.sent * np.exp(self._log_shares(coefficients)) - self.flows).sum() / 2

    def _loss(self, coefficients: np.ndarray) -> tuple[float, np.ndarray]:
        logs = self._log_shares(coefficients)
        return -(self.flows * logs).sum(), np.tensordot(self.terms, self.sent * np.exp(logs) - self.flows, 2)

    def _curvature(self, coefficients: np.ndarray) -> np.ndarray:
        shares = np.exp(self._log_shares(coefficients))
        centred = self.terms - (self.terms * shares).sum(axis=2, keepdims=True)
        return np.tensordot(centred * (self.sent * shares), centred, ([1, 2], [1, 2]))
