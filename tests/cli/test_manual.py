"""The tutorial runs as written, and the reference pages leave nothing out."""

import re
from pathlib import Path

import pytest
import typer

from metanet.cli.commands import app
from metanet.study import networks, schema, values
from metanet.study.loading import load_settings

DOCS = Path(__file__).parents[2] / "docs"


def page(name):
    return (DOCS / name).read_text(encoding="utf-8")


def blocks(name):
    return re.findall(r"```(\w+)\n(.*?)```", page(name), re.S)


def test_the_tutorial_runs(metanet, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    names, said = {}, []
    for kind, text in blocks("tutorial.md"):
        if kind == "python":
            exec(text, names)
        elif kind == "toml":
            Path("study.toml").write_text(text, encoding="utf-8")
        else:
            said += [metanet(line.removeprefix("metanet ")).out for line in text.splitlines()]
    assert "64 places, 1,630,592 people" in said[0]
    assert names["mn"].r0(names["system"]) == pytest.approx(metanet.record()["r0"])
    assert not any("out of date" in text for text in said[4:])
    mentioned = set(
        re.findall(r"`([\w/]+\.(?:png|csv|gpkg|html))`", page("tutorial.md") + page("tutorial.es.md"))
    )
    assert [name for name in mentioned if not (Path(name).exists() or Path("results", name).exists())] == []

    whole, *sections = (text for _, text in blocks("study-file.md"))
    for text in [whole, *(whole.partition("[parameters]")[0] + section for section in sections)]:
        Path("example.toml").write_text(text, encoding="utf-8")
        assert load_settings(Path("example.toml")).places.map.exists()


def test_both_languages_give_the_same_commands():
    english, spanish = (
        [(kind, re.sub(r" *#.*", "", text)) for kind, text in blocks(name)]
        for name in ("tutorial.md", "tutorial.es.md")
    )
    assert english == spanish


def test_every_command_and_flag_is_in_the_manual():
    group, manual = typer.main.get_command(app), page("commands.md")
    for name, command in group.commands.items():
        assert f"`{name}" in manual
        flags = [
            flag for option in [*command.params, *group.params] for flag in option.opts if flag[0] == "-"
        ]
        assert [flag for flag in flags if not re.search(rf"`{flag}[` ]", manual)] == []


def test_every_key_and_method_is_in_the_manual():
    entries = [
        e
        for m in (schema, values)
        for e in vars(m).values()
        if isinstance(e, type) and issubclass(e, values.Entry)
    ]
    keys = {key for entry in entries for key in entry.model_fields} | set(networks.METHODS)
    assert [key for key in keys if not re.search(rf"`\[?{key}\]?`", page("study-file.md"))] == []
