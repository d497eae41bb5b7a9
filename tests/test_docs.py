"""The manual's code runs, its links lead somewhere, and the docstrings' examples hold."""

import doctest
import importlib
import re
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import metanet as mn

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SOURCES = sorted((ROOT / "metanet").rglob("*.py"))
pytestmark = pytest.mark.filterwarnings("ignore::metanet.MetanetWarning")


def text(path):
    return path.read_text(encoding="utf-8")


def code(page):
    return re.findall(r"^```python\n(.*?)^```", text(page), flags=re.S | re.M)


@pytest.fixture(autouse=True)
def _scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


# The tutorials mix code with commands, and have a test of their own.
@pytest.mark.parametrize(
    "page", [p for p in PAGES if code(p) and "tutorial" not in p.name], ids=lambda p: p.name
)
def test_code_runs(page):
    shutil.copytree(ROOT / "examples", "examples")
    names = {}
    for block in code(page):
        exec(compile(block, page.name, "exec"), names)
    assert names["mn"] is mn


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    for link in re.findall(
        r'(?:\]\(|src=")(?!http)([^)"\s]+)', re.sub(r"```.*?```", "", text(page), flags=re.S)
    ):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        headings = re.findall(r"^#+ (.*)", text(target), flags=re.M) if anchor else [""]
        assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings], link


@pytest.mark.parametrize(
    "path", [p for p in SOURCES if ">>> " in text(p)], ids=lambda p: f"{p.parent.name}/{p.name}"
)
def test_docstring_examples(path):
    module = importlib.import_module(".".join(path.relative_to(ROOT).with_suffix("").parts))
    found = doctest.testmod(
        module, extraglobs={"mn": mn}, optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS
    )
    assert found.attempted and not found.failed


def test_the_citation_has_this_version():
    assert f"\nversion: {mn.__version__}\n" in text(ROOT / "CITATION.cff")
