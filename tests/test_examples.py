"""Every example runs, and those of the five papers print the right values."""

import re
import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

EXAMPLES = sorted((Path(__file__).parents[1] / "examples").glob("*.py"))

# From the papers where they are right, and otherwise from closed forms or tests/reference/cases.json.
LOW, HIGH = (beta * 0.0357 * 3 / (0.0645 * (0.1 + 3.714e-5)) for beta in (0.0352, 0.1058))
ONE_GROUP = 0.03 / (0.0029 * 0.0039) ** 0.5
PRINTED = {
    "sepulveda": [1.1391, 0.05689, 0.06919, 2, -1, 1, 1, -1, 1],
    "llanos": [LOW, HIGH, 1, 20, 0.6434954, 1.7408602, -0.5, 100 * (1 - 1.1**-0.5)],
    "anzo": [0.9533407**0.5, 1.0048, 0.8952, 1.0417, 0.9583, 0.67175, 1.3283, 0.95**0.5, 1],
    "gomez": [0.315**0.5, 1.4857143**0.5, ONE_GROUP, ONE_GROUP, 130.50398**0.5, 3],
    "life_cycle": [10, 5850, 2925, 0.18 / (1 / 7 + 3.714e-5), 0.5, 0, 0, 0],
}
FIGURES = {"sepulveda": 7, "llanos": 4, "anzo": 2, "gomez": 2, "life_cycle": 3}


def needs_outside_data(path):
    """Its usage line then has an argument that is not in square brackets."""
    usage = re.search(rf"python examples/{path.name}(.*)", path.read_text(encoding="utf-8"))
    return bool(usage and re.sub(r"\[.*?\]", "", usage[1]).strip())


def run(path, arguments, monkeypatch):
    monkeypatch.setattr(sys, "argv", [str(path), *arguments])
    try:
        runpy.run_path(str(path), run_name="__main__")
    finally:
        plt.close("all")


@pytest.mark.parametrize(
    "path", [p for p in EXAMPLES if not needs_outside_data(p)], ids=lambda path: path.stem
)
def test_example(path, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    folder = "mis gráficas/2" if path.stem == "gomez" else "figures"
    run(path, [] if folder == "figures" else [folder], monkeypatch)
    printed = capsys.readouterr().out
    assert printed.strip() and printed.encode("cp1252")  # a Windows console can show it
    if path.stem in PRINTED:
        ours = [float(line.split()[-2]) for line in printed.splitlines()[1:]]
        assert ours == pytest.approx(PRINTED[path.stem], rel=1e-4)
        assert len(list((tmp_path / folder).glob(f"{path.stem}_*.png"))) == FIGURES[path.stem]


def test_every_paper_has_an_example_that_runs():
    assert set(PRINTED) <= {path.stem for path in EXAMPLES if not needs_outside_data(path)}
