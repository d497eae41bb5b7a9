import shutil
from html.parser import HTMLParser

import pytest

import metanet as mn
from metanet.report import Content, write_report
from metanet.report.page import render

# Without these, Chromium calls its maker's hosts on starting.
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
VOID = {"meta", "link", "img", "input"}


def _content(system, title="Study", **results):
    frozen = system.at(0.0)
    basics = {name: getattr(mn, name)(frozen) for name in ("r0", "risk", "connectivity", "risk_matrix")}
    return Content(title=title, system=system, **(basics | results))


class Text(HTMLParser):
    """A page's visible text, by the id of each element, and all of it under ``""``."""

    def __init__(self, page):
        super().__init__()
        self.page, self.open, self.found = page, [], {}
        self.feed(page)

    def handle_starttag(self, tag, attributes):
        if tag not in VOID:
            self.open.append((tag, dict(attributes).get("id")))
        if tag in ("td", "th", "li", "dd", "dt"):
            self.handle_data(" ")

    def handle_endtag(self, tag):
        while tag not in VOID and self.open.pop()[0] != tag:
            pass

    def handle_data(self, data):
        if not self.open or self.open[-1][0] not in ("script", "style"):
            for key in {"", *(key for _, key in self.open if key)}:
                self.found.setdefault(key, []).append(data)

    def __contains__(self, key):
        return key in self.found

    def __getitem__(self, key):
        return " ".join("".join(self.found[key]).replace("\u2060", "").split())


@pytest.fixture(scope="session")
def content():
    return _content


@pytest.fixture(scope="session")
def read():
    """The text of the report of a system or a Content."""

    def text(given, lang="en", **results):
        return Text(render(given if isinstance(given, Content) else _content(given, **results), lang))

    return text


@pytest.fixture(scope="session")
def narino():
    system = mn.assemble(mn.mobility.gravity(mn.demo_patches()), "malaria")
    run = mn.simulate(system, 365, initial={"I": {"52835": 10}})
    analyses = {name: getattr(mn, name)(system) for name in ("equilibrium", "growth", "sensitivity")}
    return _content(system, "Nariño", run=run, **analyses)


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not on PATH")
    with playwright.sync_playwright() as driver:
        launched = driver.chromium.launch(executable_path=chromium, args=[*QUIET, "--disable-gpu"])
        yield launched
        launched.close()


@pytest.fixture
def visit(browser, tmp_path):
    """Opens a report. The test fails if the page then asks for anything else, or logs a word."""
    faults, pages = [], []

    def opened(content, lang="en", *, width=1280, **options):
        path = tmp_path / f"informe año {len(pages)}.html"
        write_report(content, path, lang)
        page = browser.new_page(viewport={"width": width, "height": 900}, offline=True, **options)
        page.on("request", lambda asked: asked.is_navigation_request() or faults.append(asked.url))
        page.on("console", lambda message: faults.append(message.text))
        page.on("pageerror", faults.append)
        page.on("dialog", faults.append)
        pages.append(page)
        page.goto(path.as_uri())
        return page

    yield opened
    for page in pages:
        page.context.close()
    assert not faults
