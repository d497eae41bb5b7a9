"""Bad input, in the words of whoever gave it, on any console."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import metanet as mn
from metanet.cli.flags import FLAGS
from metanet.cli.wording import Voice

JOINED = "towns.geojson --table census.xlsx --id CODE --table-id codigo --population total"


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        (f"risk {JOINED}", "for example with --where Año=2020."),
        ("risk towns.geojson --table census.xlsx --id CODE --population total", "names as --table-id."),
        ("risk towns.geojson --id CODE", "Name it with --population"),
        ("risk absent.shp --id CODE", "There is no file absent.shp"),
        ("risk absent.toml", "Cannot read absent.toml"),
        ("risk model.toml", "is a model file"),
        ("risk TOWNS --set biting=0.3", "Did you mean 'biting_rate'?"),
        ("risk TOWNS --set biting_rate", "--set takes NAME=VALUE"),
        ("risk TOWNS --set biting_rate=fast", "--set biting_rate: 'fast' is neither a number nor a column"),
        ("risk TOWNS --set biting_rate=nan", "neither a number"),
        ("risk TOWNS --set vectors=1,000", "Write 1.000 or 1000"),
        ("risk TOWNS --set p_human=2", "from 0 to 1"),
        ("risk TOWNS --set recovery=1 --set recovery=2", "twice"),
        ("risk TOWNS --set humans=5", "Leave 'humans' out"),
        ("risk TOWNS --away 10", "at most 1"),
        ("risk TOWNS --stay 0.5", "--stay is not for gravity"),
        ("risk TOWNS --mobility gravty", "Did you mean 'gravity'?"),
        ("risk TOWNS --mobility from_flows", "Give it with --flows."),
        ("risk TOWNS --model dengue", "--set temperature=COLUMN"),
        ("risk TOWNS --model [bold]x", "[bold]x"),
        ("risk TOWNS --lang fr", "--lang: must be 'en' or 'es'"),
        ("risk TOWNS --header third", "--header: must be a whole number"),
        ("risk TOWNS --option mobility.exponant=1", "Did you mean 'exponent'?"),
        ("risk TOWNS --option mobility.decay=exponential", "--option mobility.decay=exponential takes no"),
        ("risk TOWNS --nonsense", "--nonsense"),
        ("simulate TOWNS --initial Peñaz=1", "(near 'Peñas')"),
        ("simulate TOWNS --initial Peñas=1 --initial 1006=2", "the same place"),
        ("simulate TOWNS --initial Peñas=5000", "more in 'I' than there are people"),
        ("simulate TOWNS --runs 5", "Add --stochastic"),
        ("fit TOWNS", "nothing to fit"),
        ("plan TOWNS --efficacy 80", "share from 0 to 1"),
        ("init towns.geojson census.xlsx", "--force"),
        ("models dengeu", "Did you mean 'dengue'?"),
        ("models dengue --out model.toml", "--force"),
        ("demo --lang fr", "--lang"),
    ],
)
def test_bad_input(metanet, command, expected):
    done = metanet(command, 2)
    assert expected in done.err
    assert not done.out
    assert not Path("results").exists()


def test_advice_for_a_study_is_in_its_words(metanet):
    study = 'format = 1\n[places]\nmap = "towns.geojson"\nid = "CODE"\ntable = "census.xlsx"\ntable_id = "codigo"\n'
    Path("s.toml").write_text(study, encoding="utf-8")
    said = metanet("risk s.toml", 2).err
    assert said.startswith("Error: s.toml, [places]: ")
    assert said.endswith('with where = { "Año" = 2020 }.\n')


def test_rewording_passes_over_users_text():
    text = "The place's column 'a sheet=2' has \"it's id=\". Give missing='drop' or id=['A', 'B c']."
    expected = "The place's column 'a sheet=2' has \"it's id=\". Give --missing drop or --id A --id \"B c\"."
    assert Voice(FLAGS["risk"]).reword(text, "places") == expected


def test_an_id_is_taken_only_if_it_is_evident_and_then_it_is_said(metanet):
    Path("one.csv").write_text("code,lat,lon,population\n501,1,-77,900\n502,2,-77,800\n", encoding="utf-8")
    Path("two.csv").write_text("code,dane,lat,lon,population\n501,71,1,-77,900\n502,72,2,-77,800\n", "utf-8")
    assert "identified by the column 'code'" in metanet("risk one.csv").out
    assert "Which column identifies the places?" in (said := metanet("risk two.csv", 2).err)
    assert "--id code" in said


def test_a_warning_is_plain_and_comes_once(metanet):
    Path("t.csv").write_text("id,lat,lon,humans,biting_rat\n1,1,-77,900,1\n2,2,-77,800,1\n", encoding="utf-8")
    expected = "The column 'biting_rat' is not used. If it is 'biting_rate', say so with --set biting_rate=biting_rat."
    assert metanet("risk t.csv --id id").err == f"Warning: {expected}\n"
    assert metanet.record()["warnings"] == [expected]


def spawned(*arguments, encoding="utf-8"):
    root = str(Path(mn.__file__).parents[1])
    environment = {**os.environ, "PYTHONIOENCODING": encoding, "PYTHONPATH": root}
    command = [sys.executable, "-X", "importtime", "-m", "metanet", *arguments]
    done = subprocess.run(command, env=environment, capture_output=True, encoding=encoding, check=True)
    return done.stdout, {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}


def test_a_dos_console_shows_what_it_can_and_risk_compiles_nothing(drawing):
    rows = "id,name,lat,lon,humans\n1,Peña [red]Łódź\x1b[2J 東,1,-77,900\n2,$x^$,2,-77,800\n"
    Path("t.csv").write_text(rows, encoding="utf-8")
    said, imported = spawned("risk", "t.csv", "--id", "id", encoding="cp850")
    assert "Peña [red]?ódz [2J ?" in said
    assert "scipy" in imported
    assert "numba" not in imported


@pytest.mark.parametrize(("argument", "expected"), [("--help", "simulate"), ("--version", mn.__version__)])
def test_help_loads_no_scientific_library(argument, expected):
    said, imported = spawned(argument)
    assert expected in said
    assert "typer" in imported
    assert not imported & {"numpy", "pandas", "sympy", "networkx", "matplotlib"}
