import inspect
import tomllib
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import metanet as mn
from metanet.study import networks, schema, template, values
from metanet.study.loading import load_settings
from metanet.study.typed import Typed, figure, is_figure

FIXTURES = Path(__file__).parents[1] / "fixtures"
PLACES = '[places]\nmap = "towns.geojson"\n'


def load(tmp_path, text, overrides=None):
    (tmp_path / "s.toml").write_text(text, encoding="utf-8")
    flags = {tuple(key.split(".")): Typed(value) for key, value in (overrides or {}).items()}
    return load_settings(tmp_path / "s.toml", flags)


def keys_in(value):
    """Each key that is given, with the class that declares it."""
    if isinstance(value, values.Entry):
        for key, item in value.options().items():
            yield next(c for c in type(value).__mro__[::-1] if key in getattr(c, "__annotations__", {})), key
            yield from keys_in(item)
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from keys_in(item)


def test_the_format_1_study_opens_and_uses_every_key():
    entries = [
        e
        for m in (schema, values)
        for e in vars(m).values()
        if isinstance(e, type) and issubclass(e, values.Entry)
    ]
    declared = {
        (entry, key) for entry in entries for key in entry.model_fields if key in entry.__annotations__
    }
    assert set(keys_in(load_settings(FIXTURES / "study.toml"))) == declared


def test_the_format_1_model_opens():
    import networkx as nx

    town = nx.DiGraph(humans=1000, temperature=27)
    town.add_node("town")
    assert mn.r0(mn.assemble(town, FIXTURES / "model.toml")) == pytest.approx(
        0.3**2 * 0.3 * 0.2 * 2 * 20 / 0.1
    )


def test_the_schema_covers_the_functions_that_it_fills():
    def arguments(function):
        return set(inspect.signature(function).parameters)

    assert arguments(mn.read_patches) - {"path"} == set(schema.Places.model_fields) - {"map"}
    assert arguments(mn.fit) - {"system", "data", "start"} == set(schema.Fit.model_fields) - {"cases"}
    known = {*schema.Mobility.model_fields, *values.FlowTable.model_fields, "patches", "source", "observed"}
    assert set().union(*(arguments(getattr(mn.mobility, name)) for name in networks.METHODS)) <= known


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("format = 2\n[later]", "later version of metanet"),
        (PLACES, "format = 1"),
        (f"format = true\n{PLACES}", "format = 1"),
        ("format = 1", "places: missing"),
        (
            f"format = 1\n{PLACES}populaton = 'x'",
            "places: unknown key 'populaton'. Did you mean 'population'?",
        ),
        (f"format = 1\n{PLACES}model = 'dengue'", "above the first [section]"),
        (f"format = 1\naway = 0.1\n{PLACES}", "belongs under [mobility]"),
        (f"format = 1\n{PLACES}[simulaton]", "Did you mean 'simulation'?"),
        (f"format = 1\n{PLACES}[plan]\nbudget = '0,2'", "plan.budget: must be a number, without quotes"),
        (f"format = 1\n{PLACES}[plan]\nbudget = 0,2", "decimals with a point"),
        (f"format = 1\n{PLACES}[parameters]\nrecovery = nan", "parameters.recovery: must be a finite number"),
        (f"format = 1\n{PLACES}[parameters]\nrecovery = true", "parameters.recovery: must be a number"),
        (f"format = 1\n{PLACES}[parameters]\nrecovery = '1/0'", "divides by zero"),
        (f"format = 1\n{PLACES}[parameters]\nrecovery = {{ mean = 1 }}", "recovery.amplitude: missing"),
        (f"format = 1\n{PLACES}[parameters]\nrecovery = {{ fille = 'a.csv' }}", "Did you mean 'file'?"),
        (f"format = 1\n{PLACES}[sweep]\naxes = [{{ parameter = 'a' }}]", "sweep.axes[1]: give either"),
        ('format = 1\n[places]\nmap = "data\\new.shp"', "inside 'single quotes'"),
    ],
)
def test_faults_are_named(tmp_path, text, expected):
    with pytest.raises(mn.MetanetError) as caught:
        load(tmp_path, text)
    assert expected in str(caught.value)


def test_paths_start_from_the_study_with_either_slash(tmp_path):
    settings = load(
        tmp_path, "format = 1\nmodel = 'm.toml'\n[places]\nmap = 'data\\a.shp'", {"places.table": "t.csv"}
    )
    assert (settings.places.map, settings.places.table) == (tmp_path / "data" / "a.shp", Path("t.csv"))
    assert (settings.model, settings.out) == (tmp_path / "m.toml", tmp_path / "results")


@pytest.mark.parametrize(
    ("written", "flags", "expected"),
    [
        ("away = 0.2\nexponent = 1", {"away": "0,3"}, {"away", "exponent"}),
        ("away = 0.2\nexponent = 1", {"method": "gravity"}, {"method", "away", "exponent"}),
        (
            "away = 0.2\nexponent = 1\ndistances = 'd.csv'",
            {"method": "radiation"},
            {"method", "away", "distances"},
        ),
        ("method = 'gravity'\naway = 0.2\ndistances = 'd.csv'", {"flows.file": "f.csv"}, {"flows"}),
        ("flows = 'f.csv'\nstay = 0.5", {"method": "star"}, {"method"}),
        ("flows = 'f.csv'\nstay = 0.5", {"away": "0.1"}, {"flows", "away"}),
        ("flows = 'f.csv'\nstay = 0.5", {"flows.file": "g.csv"}, {"flows", "stay"}),
    ],
)
def test_a_flag_replaces_what_it_contradicts(tmp_path, written, flags, expected):
    flags = {f"mobility.{key}": value for key, value in flags.items()}
    assert (
        load(tmp_path, f"format = 1\n{PLACES}[mobility]\n{written}", flags).mobility.model_fields_set
        == expected
    )


def test_a_flag_replaces_a_rival_parameter_and_a_respelt_filter(tmp_path):
    text = f"format = 1\n{PLACES}where = {{ 'AÑO' = 2018, sex = 'all' }}\n[parameters]\nvectors_per_human = 2"
    settings = load(tmp_path, text, {"parameters.vectors": "500", "places.where.ano": "2020"})
    assert settings.parameters == {"vectors": 500}
    assert settings.places.where == {"sex": ["all"], "ano": ["2020"]}


@given(st.floats(allow_nan=False, allow_infinity=False), st.sampled_from(".,"))
def test_a_typed_number_reads_back_with_either_mark(number, mark):
    text = Typed(f"{number:.17e}".replace(".", mark))
    assert is_figure(text)
    assert figure(text) == number


@given(st.text(), st.text(), st.text())
def test_any_text_stays_text_in_a_written_study(column, remark, place):
    content = {"format": 1, "notes": [remark] * 9, "places": {"id": column, "where": {column: remark}}}
    written = tomllib.loads(template.render(content, {"id": remark}, place))
    assert written == content | {"parameters": {}, "simulation": {}}
