"""The public interface is a promise. A line of interface.txt may be added or extended, but never taken back."""

import inspect
import warnings
from pathlib import Path

import pandas as pd
import pytest
from cases import places

import metanet as mn

PINNED = (Path(__file__).parent / "fixtures" / "interface.txt").read_text(encoding="utf-8").splitlines()
MADE_BY_FUNCTIONS = (mn.System, mn.Model, mn.Run, mn.Ensemble)


def signature(function):
    found = inspect.signature(function)
    bare = [parameter.replace(annotation=parameter.empty) for parameter in found.parameters.values()]
    return str(found.replace(parameters=bare, return_annotation=found.empty))


def names():
    for module in (mn, mn.mobility, mn.plot):
        for name in sorted(module.__all__):
            value = getattr(module, name)
            is_error = isinstance(value, type) and issubclass(value, Exception)
            called = callable(value) and not is_error and value not in MADE_BY_FUNCTIONS
            yield f"{module.__name__}.{name}{signature(value) if called else ''}"


def results():
    graph = places({"a": 900, "b": 4000, "c": 500}, [("a", "b", 0.1), ("b", "a", 0.1), ("c", "a", 0.1)])
    system = mn.assemble(graph, "ross_macdonald", vectors_per_human={"a": 3})
    start, ranges = {"I": {"a": 5}}, {"biting_rate": (0.2, 0.5)}
    run = mn.simulate(system, 70, every=7, initial=start)
    towns = pd.DataFrame({"humans": [9, 40, 5], "latitude": [1, 2, 4], "longitude": 0}, index=list("abc"))
    return {
        "System": system,
        "Model": system.model,
        "Run": run,
        "risk": mn.risk(system),
        "connectivity": mn.connectivity(system),
        "growth": mn.growth(system),
        "equilibrium": mn.equilibrium(system),
        "sensitivity(by_edge)": mn.sensitivity(system, by_edge=True),
        "sweep": mn.sweep(system, {"biting_rate": [0.1, 0.5]}, risk=True),
        "Ensemble": mn.ensemble(system, {"biting_rate": [0.1, 0.5]}, 10, initial=start),
        "uncertainty": mn.uncertainty(system, ranges, samples=64),
        "sobol": mn.sobol(system, ranges, samples=64),
        "compare": mn.compare({"one": graph, "two": graph}, "sir_si", days=10),
        "monthly_r0": mn.monthly_r0(system.replace({"biting_rate": mn.seasonal(0.3, 0.1)})),
        "infer_transmission": mn.infer_transmission(system, {"a": 500, "b": 900, "c": 90}),
        "fit": mn.fit(system, run["incidence"][1:].round(), ranges, initial=start, starts=1),
        "scenarios": mn.scenarios(
            system, {"nets": [mn.Intervention("reduce_bites", 0.3)]}, 10, initial=start
        ),
        "target": mn.target(system, ["a"]),
        "plan": mn.plan(system, 0.2),
        "fit_gravity": mn.mobility.fit_gravity(towns, graph),
    }


def members(label, result):
    if isinstance(result, pd.DataFrame):
        yield f"{label}: {' '.join(result.columns)}"
        return
    for name in [name for name in dir(result) if not name.startswith("_") and not hasattr(tuple, name)]:
        value = getattr(result, name)
        if inspect.ismethod(value):
            yield f"{label}.{name}{signature(value)}"
            value = value() if name in ("to_frame", "summary") else None
        elif not isinstance(value, pd.DataFrame):
            yield f"{label}.{name}"
        if isinstance(value, pd.DataFrame):
            yield f"{label}.{name}: {' '.join(map(str, value.columns))}"


@pytest.fixture(scope="module")
def found():
    with warnings.catch_warnings(action="ignore", category=mn.MetanetWarning):
        return results()


def test_names_signatures_attributes_and_columns_are_as_pinned(found):
    assert [*names(), *(line for pair in found.items() for line in members(*pair))] == PINNED


def test_every_result_has_a_short_repr(found):
    for label, result in found.items():
        assert isinstance(result, pd.DataFrame) or (len(repr(result)) < 200 and "0x" not in repr(result)), (
            label
        )


def test_the_reference_page_lists_every_name():
    page = (Path(__file__).parents[1] / "docs" / "python.md").read_text(encoding="utf-8")
    public = [name for module in (mn, mn.mobility, mn.plot) for name in module.__all__]
    assert [name for name in public if f"`{name}`" not in page and f"`{name}(" not in page] == []
