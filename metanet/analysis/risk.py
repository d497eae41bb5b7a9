"""Who infects whom: the risk matrix and its measures by node."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from metanet.analysis.chains import Operator
from metanet.analysis.components import Components
from metanet.analysis.generation import Generations
from metanet.analysis.reproduction import numbered
from metanet.analysis.spectrum import Spectrum
from metanet.engine.system import System
from metanet.models.program import Array


def risk_matrix(system: System) -> csr_array:
    """``W[i, j]``: the cases in group ``i`` from one case in group ``j``, in the order of ``system.groups``."""
    return Generations(system, what="The risk matrix").W.explicit()


def r0_bounds(system: System) -> tuple[float, float]:
    """The least and the greatest column sum of the risk matrix. ``r0`` lies between them."""
    caused = Generations(system).W.T.row_sums()
    return float(caused.min()), float(caused.max())


def risk(system: System) -> pd.DataFrame:
    """Measures of risk by node, missing where they do not apply.

    - ``r0_local``: the R0 that the place would have if nobody travelled.
    - ``risk_received``: cases in this group from one case in every group (a row sum of the risk matrix).
    - ``risk_caused``: cases anywhere from one case in this group (a column sum).
    - ``r0_share``: the elasticity of R0 to the infections that happen in this patch, summing to 1.
    - ``component``: the group's component, numbered as in ``connectivity``.

    Whatever the model reports, such as ``offspring_number``, follows.
    """
    generations = Generations(system, what="risk")
    spectrum = generations.spectrum(vectors=True)
    component = numbered(system, spectrum)[spectrum.labels]
    columns = risk_columns(generations, shares(generations, spectrum), component)
    whole = "int64" if len(system.groups) == len(system.nodes) else "Int64"
    return pd.DataFrame(columns, index=system.nodes).astype({"component": whole})


def risk_columns(generations: Generations, share: Array, component: Array) -> dict[str, Array]:
    """The columns of ``risk`` by node, given the ``share`` by patch and the ``component`` by group."""
    system, network = generations.system, generations.system.network
    columns = {
        "r0_local": network.by_node(local_r0(system), "patch"),
        "risk_received": network.by_node(generations.W.row_sums(), "group"),
        "risk_caused": network.by_node(generations.W.T.row_sums(), "group"),
        "r0_share": network.by_node(share, "patch"),
        "component": network.by_node(component, "group"),
    }
    for name, symbol in system.pipeline.reports.items():
        columns[name] = network.by_node(generations.values[symbol], system.pipeline.side[symbol])
    return columns


def local_r0(system: System) -> Array:
    """By patch, the R0 of its residents if they stayed there with its present mosquitoes; NaN without any."""
    network = system.network
    alone = replace(network, layers=dict.fromkeys(network.layers, network.at_home))
    values = {name: system.constants[symbol] for name, symbol in system.pipeline.parameter.items()}
    spectrum = Generations(System(system.model, alone, {**values, "travel": np.float64(1)})).spectrum()
    local, housed = np.zeros(network.shape[1]), network.home >= 0
    np.maximum.at(local, network.home[housed], spectrum.radii[spectrum.labels[housed]])
    return np.where(network.homeless == 1, np.nan, local)


def _with_every_infection(generations: Generations) -> Operator:
    """``W``, plus the paths on which infections among mosquitoes are counted, each at its own site."""
    k = generations.blocks()
    among = generations.among_mosquitoes(k["mosquitoes", "mosquitoes"])
    before, after = (
        replace(part, chains=tuple(replace(chain, sites=()) for chain in part.chains))
        for part in (k["humans", "mosquitoes"].then(among), among.then(k["mosquitoes", "humans"]))
    )
    return generations.W + before.then(k["mosquitoes", "mosquitoes"]).then(after)


def shares(generations: Generations, spectrum: Spectrum) -> Array:
    """Each patch's part in the leading eigenvalue. Tied components share equally."""
    network = generations.system.network
    if spectrum.radius == 0:
        return np.full(network.shape[1], np.nan)
    left, right = spectrum.leading_vectors()
    vertical = any(
        ("mosquitoes", name) in generations.new for name in generations.model.carriers("mosquitoes")
    )
    components = Components(
        _with_every_infection(generations) if vertical else generations.W, generations.cache
    )
    found, totals = [], np.zeros(components.count + 1)  # the last total answers for the label -1
    for chain, labels in zip(components.within.chains, components.level_labels, strict=True):
        ahead, behind = chain.T.arriving(left)[::-1], chain.arriving(right)
        for level, side in chain.sites:
            part = ahead[level] * chain.scales[level] * behind[level]
            np.add.at(totals, labels[level], part)
            found.append((part, labels[level], side))
    total = np.zeros(network.shape[1])
    for part, label, side in found:
        share = np.divide(part, totals[label], out=np.zeros(len(part)), where=(part > 0) & (label >= 0))
        total += share if side == "patch" else network.layers["weight"].T @ share
    return total / total.sum()
