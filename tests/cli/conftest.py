import json
import shlex
import shutil
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import pytest

from metanet.cli import main
from metanet.study.output import Output

FIXTURES = Path(__file__).parents[1] / "fixtures"
TOWNS = "towns.geojson --id CODE --name TOWN --table census.xlsx --table-id codigo --population total --where año=2020"


@dataclass
class Finished:
    code: int
    out: str
    err: str


class Shell:
    """Runs commands in a folder that holds the fixtures. TOWNS stands for the map and its flags."""

    def __init__(self, capsys):
        self.capsys = capsys

    def __call__(self, command, code=0):
        with pytest.raises(SystemExit) as stop:
            main(shlex.split(command.replace("TOWNS", TOWNS)))
        done = Finished(stop.value.code or 0, *self.capsys.readouterr())
        assert done.code == code, done.err
        return done

    def record(self, path="results/summary.json"):
        return json.loads(Path(path).read_text(encoding="utf-8"))

    def table(self, path):
        table = pd.read_csv(path, dtype={"id": str}, encoding="utf-8")
        return table.set_index("id") if "id" in table else table

    def files(self, folder="results"):
        return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


@pytest.fixture
def drawing(tmp_path, monkeypatch, capsys):
    folder = tmp_path / "año de práctica"
    shutil.copytree(FIXTURES, folder)
    monkeypatch.chdir(folder)
    return Shell(capsys)


@pytest.fixture
def metanet(drawing, monkeypatch):
    """With pictures left blank, because they take most of a command's time."""
    monkeypatch.setattr(Output, "picture", lambda self, name, *_, **__: self.path(name).touch())
    return drawing


@pytest.fixture
def towns():
    import metanet as mn

    return mn.read_patches(
        FIXTURES / "towns.geojson",
        id="CODE",
        name="TOWN",
        table=FIXTURES / "census.xlsx",
        table_id="Código",
        population="Total",
        where={"Año": 2020},
    )
