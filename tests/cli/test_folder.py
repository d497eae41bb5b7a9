"""What a command does to the files already there."""

from pathlib import Path

import pytest

from metanet.study.output import Output

SWEEP = "--option \"sweep.axes=[{parameter='recovery', values=[0.1, 0.2]}]\""


def test_commands_keep_each_others_files_and_name_the_stale(metanet):
    metanet("plan TOWNS --target 01001")
    planned = metanet.files()
    assert "out of date" not in metanet("risk TOWNS --away 0.1 --mobility gravity").out
    said = metanet("risk TOWNS --away 0.2").out
    assert "out of date: plan.json. Run `metanet plan` again" in said
    assert planned.items() <= metanet.files().items()


def test_an_edit_to_a_commands_own_section_makes_it_stale_and_a_flag_does_not(metanet):
    metanet("init towns.geojson census.xlsx --force")
    study = Path("study.toml")
    text = study.read_text(encoding="utf-8") + "\n[target]\nplaces = ['01001']\n"
    study.write_text(text, encoding="utf-8")
    metanet("plan --target 01002")
    study.write_text(f"{text}# a remark\n[compare]\ntop = 2\n", encoding="utf-8")
    assert "out of date" not in metanet("risk").out
    study.write_text(f"{text}efficacy = 0.5\n", encoding="utf-8")
    assert "out of date: plan.json" in metanet("risk").out


def test_a_command_removes_only_its_own_obsolete_files(metanet):
    metanet(f"risk TOWNS {SWEEP}")
    Path("results/months.csv").write_text("mine", encoding="utf-8")
    assert "sweep.csv" in metanet.files()
    metanet("risk TOWNS")
    assert [name for name in metanet.files() if name.startswith(("sweep", "months"))] == ["months.csv"]


def test_a_record_cannot_name_files_outside_the_results(metanet):
    Path("results").mkdir()
    Path("results/summary.json").write_text('{"fingerprint": "0", "files": ["../hours.csv", 3]}', "utf-8")
    metanet("risk TOWNS")
    assert Path("hours.csv").exists()


@pytest.mark.parametrize(("failure", "code"), [(KeyboardInterrupt, 130), (MemoryError, 2), (OSError, 2)])
def test_a_failure_half_way_leaves_earlier_results(metanet, monkeypatch, failure, code):
    metanet("risk TOWNS")
    before = metanet.files()

    def fail(*_, **__):
        raise failure

    monkeypatch.setattr(Output, "picture", fail)
    assert metanet("risk TOWNS --away 0.3", code).err
    assert metanet.files() == before


def test_results_never_replace_an_input(metanet):
    Path("commuters.csv").rename("nodes.csv")
    flows = Path("nodes.csv").read_bytes()
    assert "would replace the input" in metanet("risk TOWNS --flows nodes.csv --out .", 2).err
    assert Path("nodes.csv").read_bytes() == flows


@pytest.mark.parametrize("out", ["hours.csv", "hours.csv/results"])
def test_an_unusable_folder(metanet, out):
    assert "hours.csv" in metanet(f"risk TOWNS --out {out}", 2).err


def test_a_studys_paths_start_from_it_and_a_flags_from_here(metanet, monkeypatch):
    metanet("init towns.geojson census.xlsx --out studies/first.toml")
    home = Path.cwd()
    monkeypatch.chdir(home.parent)
    metanet(f'risk "{home.name}/studies/first.toml" --flows "{home.name}/commuters.csv"')
    assert metanet.record(home / "studies/results/summary.json")["assumptions"]["mobility"]["stay"] == 1 / 3
