"""Parameter values from keywords, nodes and the graph, checked and laid out by group or patch.

A value is a scalar or an array by node. NaN means that nothing was given, so the default holds.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from metanet._errors import InputError, listing, suggestion, warn
from metanet.models.model import Model
from metanet.models.program import Array, Side
from metanet.network.build import refuse_misspelt
from metanet.network.network import Network
from metanet.network.source import Column, Source, as_numbers, is_number, objects

ABSENT = np.float64(np.nan)
RIVALS = ("vectors", "vectors_per_human")  # two ways to give one setting


def check_names(model: Model, names: Iterable[str]) -> None:
    for name in names:
        if name not in model.parameters:
            raise InputError(f"{model.name} has no parameter {name!r}.{suggestion(name, model.parameters)}")


def check_range(model: Model, name: str, values: Any, ids: pd.Index) -> None:
    """Refuse values outside the declared bounds. NaN passes."""
    entry = model.parameters[name]
    most = np.inf if entry.max is None else entry.max
    if np.any(wrong := (values < entry.min) | (values > most) | np.isinf(values)):
        bounds = f"at least {entry.min:g}" if entry.max is None else f"from {entry.min:g} to {most:g}"
        unit = f" ({entry.unit})" if entry.unit else ""
        found = f"{values[wrong][0]:g} at {listing(ids[wrong])}" if np.ndim(values) else f"{values:g}"
        raise InputError(f"{name!r} must be finite and {bounds}{unit}, but is {found}. Correct it.")


def by_position(network: Network, side: Side, value: Any, what: str) -> Any:
    """A number, a mapping by node or an array in the nodes' order, as floats with NaN where absent."""
    ids = network.ids(side)
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if is_number(value) and not np.isnan(float(value)):
        return np.float64(value)
    if isinstance(value, pd.Series):
        if len(value) > len(ids):  # a column by node is blank where it does not apply
            value = value[value.notna() | value.index.isin(ids)]
        column = Column(network.locate(value.index, side, what), value.to_numpy())
    elif isinstance(value, Mapping):
        column = Column(network.locate(value, side, what), objects(list(value.values())))
    elif isinstance(value, np.ndarray) and value.shape == ids.shape:
        column = Column(np.arange(len(ids)), value)
    else:
        raise InputError(f"{what} must be a number, or a mapping from node to number, not {value!r:.60}.")
    return _numbers(column, ids, what)


def _numbers(column: Column, ids: pd.Index, what: str) -> Array:
    numbers = as_numbers(column.values)
    if (wrong := np.isnan(numbers)).any():
        first = f"{column.values[wrong].tolist()[0]!r:.60}"
        raise InputError(
            f"{what} is not a number at {listing(ids[column.at[wrong]])} ({first}). Give each a number."
        )
    return Column(column.at, numbers).spread(len(ids), np.nan)


def read_value(model: Model, network: Network, name: str, value: Any) -> Any:
    values = by_position(network, model.side(name), value, f"The parameter {name!r}")
    check_range(model, name, values, network.ids(model.side(name)))
    return values


def overlay(
    model: Model, network: Network, below: Mapping[str, Any], above: Mapping[str, Any]
) -> dict[str, Any]:
    """``above`` where it has a value, and otherwise ``below``."""
    merged = dict(below)
    if all(name in model.parameters for name in RIVALS):
        first, second = (~np.isnan(above.get(name, ABSENT)) for name in RIVALS)
        if np.any(both := first & second):
            where = f" for {listing(network.ids(model.side('vectors'))[both])}" if np.ndim(both) else ""
            raise InputError(f"Both 'vectors' and 'vectors_per_human' are given{where}. Keep one of them.")
        for name, beaten in zip(RIVALS, (second, first), strict=True):
            merged[name] = _choose(beaten, ABSENT, merged[name])
    for name, values in above.items():
        merged[name] = _choose(np.isnan(values), merged[name], values)
    return merged


def _choose(test: Any, yes: Any, no: Any) -> Any:
    """``np.where`` that keeps a scalar a scalar when it can."""
    return yes if np.all(test) else np.where(test, yes, no) if np.any(test) else no


def from_graph(model: Model, network: Network, source: Source, keywords: Mapping[str, Any]) -> dict[str, Any]:
    """The graph's own attributes, overlaid by its nodes'. ``keywords`` excuse the values that they replace."""
    settled = {name for name, values in keywords.items() if not np.isnan(values).any()}
    if settled.intersection(RIVALS):
        settled.update(RIVALS)
    wanted = [name for name in model.parameters if name not in settled]
    refuse_misspelt({n: None for n in source.attributes if n not in settled}, wanted, "graph")
    refuse_misspelt({n: c for n, c in source.node_columns.items() if n not in settled}, wanted, "node")
    shared = {
        n: read_value(model, network, n, source.attributes[n]) for n in wanted if n in source.attributes
    }
    own = {
        name: _from_nodes(model, network, source, name, keywords.get(name, ABSENT))
        for name in wanted
        if name in source.node_columns
    }
    given = overlay(model, network, dict.fromkeys(model.parameters, ABSENT), shared)
    if inherited := _inherited(model, network, source, own, given):
        given = overlay(model, network, given, inherited)
    return overlay(model, network, given, own)


def _on_side(network: Network, column: Column, side: Side) -> Column:
    number = np.full(len(network.nodes), -1)
    number[network.positions(side)] = np.arange(len(network.positions(side)))
    at = number[column.at]
    return Column(at[at >= 0], column.values[at >= 0])


def _from_nodes(model: Model, network: Network, source: Source, name: str, keyword: Any) -> Array:
    side, column = model.side(name), source.node_columns[name]
    applies = np.isin(column.at, network.positions(side)) | pd.isna(column.values)
    if side == "group" and name != "humans":
        applies |= np.isin(column.at, network.patch_at[network.homeless == 0])
    if not applies.all():
        warn(f"{name!r} goes by {side}, so it is not used on {listing(network.nodes[column.at[~applies]])}.")
    column, ids = _on_side(network, column, side), network.ids(side)
    used = np.isnan(np.broadcast_to(keyword, ids.shape))[column.at]
    values = _numbers(Column(column.at[used], column.values[used]), ids, f"The parameter {name!r}")
    check_range(model, name, values, ids)
    return values


def _inherited(
    model: Model, network: Network, source: Source, own: dict[str, Any], shared: dict[str, Any]
) -> dict[str, Any]:
    """The group parameters that strata take from their home. Its mosquitoes are shared out by headcount."""
    lodges = (network.home >= 0) & (network.patch_at[network.home] != network.group_at)
    inherited = {}
    for name in [n for n in own if model.side(n) == "group" and n != "humans"] if lodges.any() else ():
        column = _on_side(network, source.node_columns[name], "patch")
        used = np.isin(column.at, network.home[lodges])
        at_home = _numbers(
            Column(column.at[used], column.values[used]), network.patches, f"The parameter {name!r}"
        )
        check_range(model, name, at_home, network.patches)
        values = np.where(lodges, at_home[network.home], np.nan)
        if name == "vectors":
            humans = overlay(model, network, shared, {"humans": own.get("humans", ABSENT)})["humans"]
            humans = np.broadcast_to(np.nan_to_num(humans, nan=1.0), lodges.shape) + 1e-300  # no 0 / 0
            values[lodges] *= humans[lodges] / (network.at_home.T @ humans)[network.home[lodges]]
            in_place = np.isin(network.patch_at[network.home], network.group_at)
            values[in_place] = np.nan  # a place keeps its own
        inherited[name] = values
    return inherited
