"""init and models: files for people to edit."""

import re
import tomllib
from pathlib import Path

import pandas as pd
import pytest

from metanet.models.loading import shipped_models
from metanet.study.loading import load_settings


def test_init_says_what_it_guessed_and_flags_win(metanet):
    said = metanet('init towns.geojson census.xlsx --force --where año=2020 --set "recovery=1/8"').out
    assert "6 places, 151,600 people" in said
    assert "population is 'Total'" in said
    metanet("risk")
    assert metanet.record()["humans"] == 151_600
    assert metanet.record()["assumptions"]["parameters"]["recovery"]["value"] == 0.125


def test_init_keeps_users_text_as_text(metanet):
    code, people = 'cod "a" \\ #b', "población\nmodel = 'x'"
    pd.DataFrame({code: ['a"1', "b\\2"], "lat": [1, 2], "lon": -77, people: [900, 800]}).to_csv(
        "it's #1.csv", index=False
    )
    metanet('init "it\'s #1.csv" --out s.toml')
    study = tomllib.loads(Path("s.toml").read_text(encoding="utf-8"))
    assert (study["places"]["id"], study["model"]) == (code, "ross_macdonald")
    metanet("risk s.toml")
    assert metanet.record()["humans"] == 1700


def test_every_setting_that_init_offers_is_valid(metanet):
    metanet("init towns.geojson census.xlsx --out s.toml")
    text = Path("s.toml").read_text(encoding="utf-8")
    Path("s.toml").write_text(re.sub(r"(?m)^#(?=\S)", "", text), encoding="utf-8")
    settings = load_settings(Path("s.toml"))
    assert (settings.plan.budget, settings.simulation.initial) == (0.2, {"01005": 10})


def test_models_lists_all_and_shows_one(metanet):
    assert re.findall(r"- (\w+):", metanet("models").out) == shipped_models()
    said = metanet("models model.toml").out
    assert "Iv' = Sv * biting_rate" in said
    assert Path("model.toml").read_text(encoding="utf-8").strip() in said


def test_a_saved_model_runs_under_its_own_name(metanet):
    metanet("models ross_macdonald --out mine.toml")
    metanet("risk TOWNS --out shipped")
    metanet("risk TOWNS --model mine.toml")
    assert metanet.record()["assumptions"]["model"] == "mine"
    assert metanet.record()["r0"] == pytest.approx(metanet.record("shipped/summary.json")["r0"])
