"""The page in real Chromium. ``visit`` also fails a test on any request, error or console message."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from cases import places

import metanet as mn

HOSTILE = ["</script><b>x", "<img src=x onerror=alert(1)>", "\"'&amp; {n} *a* $x$ <!--", "=1+1"]
TUMACO = "SAN ANDRÉS DE TUMACO"
OVERFLOW = "document.documentElement.scrollWidth - innerWidth"


def find(page, text):
    page.fill("#search", text)
    page.keyboard.press("Enter")


def fills(page):
    return page.eval_on_selector_all(
        "#map .leaflet-interactive", "all => all.map(p => p.getAttribute('fill'))"
    )


def shape(page, site):
    """Leaflet draws the places in the order of the still map."""
    order = page.eval_on_selector_all("#still [data-site]", "all => all.map(p => +p.dataset.site)")
    return page.locator("#map .leaflet-interactive").nth(order.index(site))


def column(page, position):
    return page.locator(f"#places tbody tr > :nth-child({position})").all_text_contents()


def test_the_map_shows_measures_values_and_flows(visit, narino):
    page, at = visit(narino, reduced_motion="reduce"), narino.system.nodes.get_loc("52835")
    before = fills(page)
    assert len(before) == 64
    page.select_option("#measure", label="Local R₀")
    assert fills(page) != before and fills(page).count("#ffffff") == (narino.risk["r0_local"] == 0).sum()
    shape(page, at).hover()
    assert (
        page.text_content(".leaflet-tooltip") == f"{TUMACO}Local R₀: {narino.risk['r0_local']['52835']:.2f}"
    )
    shape(page, at).click()
    matrix, names = narino.risk_matrix.toarray(), mn.demo_patches()["name"]
    for kind, line in ("sources", matrix[at]), ("targets", matrix[:, at]):
        assert (
            page.locator(f"#{kind} button").all_text_contents() == names.iloc[np.argsort(-line)[1:6]].tolist()
        )
        assert page.locator(f"#map path.{kind}").count() == 5
    peak = narino.run["incidence"]["52835"].max()
    assert page.get_attribute("#curve", "aria-label") == f"Highest: {peak:.0f} (day 365)"
    at = narino.system.nodes.get_loc("52079")  # central, so that zooming does not clip it
    width = shape(page, at).bounding_box()["width"]
    page.click(".leaflet-control-zoom-in")
    assert shape(page, at).bounding_box()["width"] == pytest.approx(2 * width, rel=0.06)
    page.click("#whole")
    assert shape(page, at).bounding_box()["width"] == pytest.approx(width, abs=2)


def test_the_slider_plays_the_outbreak(visit, narino):
    page = visit(narino, "es")
    page.fill("#day", "30")
    rate = (
        narino.run["incidence"]["52835"].loc[211:217].mean()
        / narino.system.parameters["humans"]["52835"]
        * 1e5
    )
    assert page.text_content("#when") == "días 211–217"
    shown = page.locator(".ranking li", has_text=TUMACO).locator("span").text_content()
    assert float(shown.replace(",", ".")) == pytest.approx(rate, rel=0.01) and "," in shown
    earlier = fills(page)
    page.fill("#day", "49")
    page.click("#play")
    assert page.text_content("#play") == "Pausar"
    page.get_by_role("button", name="Reproducir el brote").wait_for()
    assert page.text_content("#when") == "día 365" and fills(page) != earlier


def test_search_sort_and_download(visit, narino):
    page = visit(narino, "es")
    for typed, name in ("magui", "MAGÜÍ"), ("  tumaco andres", TUMACO), ("52001", "PASTO"):
        find(page, typed)
        assert page.text_content("#panel bdi") == name
    page.fill("#search", "zzz")
    assert page.inner_text("#matches") == "Ningún lugar tiene ese nombre"
    table = mn.demo_patches().sort_values("humans", ascending=False)
    page.click("#places th:has-text('Población') button")
    assert column(page, 2) == table.index.tolist()
    page.click("#places th:has-text('Población') button")
    assert column(page, 2) == table.index.tolist()[::-1]
    for _ in range(2):
        page.click("#places th:has-text('Día de llegada') button")
        assert column(page, 12)[0] != "–" == column(page, 12)[-1]
    with page.expect_download() as download:
        page.click("text=Descargar CSV")
    assert download.value.suggested_filename == "lugares.csv"
    saved = pd.read_csv(
        download.value.path(), sep=";", decimal=",", dtype={"Código": str}, index_col="Código"
    )
    assert saved["Lugar"].to_dict() == table["name"].to_dict()
    assert saved["Riesgo causado"].to_dict() == pytest.approx(narino.risk["risk_caused"].to_dict(), rel=1e-5)


def test_the_keyboard_reaches_everything(visit, narino):
    page = visit(narino)
    page.evaluate(
        "stops = []; addEventListener('focusin', e => stops.push(e.target.id || e.target.textContent))"
    )
    for _ in range(50):
        page.keyboard.press("Tab")
    stops = page.evaluate("stops")
    assert {"measure", "search", "map", "play", "day", "Download CSV", "Population"} <= set(stops)
    assert stops.count("Findings") == 2  # it came round, so the 64 rows are not 64 stops
    page.focus("#search")
    page.keyboard.type("el ")
    second = page.text_content("#match-1")
    page.keyboard.press("ArrowDown")
    page.keyboard.press("Enter")
    assert page.text_content("#panel bdi") == second
    page.focus("#places tbody button[tabindex='0']")
    page.keyboard.press("ArrowDown")
    page.keyboard.press("Enter")
    assert page.text_content("#panel bdi") == column(page, 1)[1]
    page.keyboard.press("Escape")
    assert page.text_content("#panel h3") == "Highest values"
    page.focus("#day")
    page.keyboard.press("ArrowRight")
    assert page.get_attribute("#day", "aria-valuetext") == "days 8–14"


def test_hostile_names_stay_text(visit, content):
    shapes = [
        shapely.box(0, 0, 1, 1),
        shapely.box(1, 0, 2, 1),
        shapely.Point(0.5, 1.5),
        shapely.Point(1.5, 1.5),
    ]
    columns = {"name": HOSTILE, "humans": 1000, "vectors_per_human": [5, 4, 3, 1]}
    graph = mn.mobility.gravity(
        gpd.GeoDataFrame(columns, [f"<i>{k}" for k in range(4)], geometry=shapes, crs=4326)
    )
    system, seeded, name = mn.assemble(graph, "ross_macdonald"), {"I": {"<i>0": 5}}, HOSTILE[0]
    results = {
        "run": mn.simulate(system, 20, initial=seeded),
        "scenarios": mn.scenarios(system, {name: mn.Intervention("reduce_bites", 0.3)}, 20, initial=seeded),
    }
    page = visit(content(system, name, **results, inputs={name: name}, settings={name: name}, notes=[name]))
    assert page.title() == page.text_content("h1") == name
    assert (
        sorted(column(page, 1)) == sorted(page.locator("#still text").all_text_contents()) == sorted(HOSTILE)
    )
    assert sorted(page.locator("#map .name").all_text_contents()) == sorted(HOSTILE)
    for site in 0, 2:
        shape(page, site).hover()
        assert page.text_content(".leaflet-tooltip strong") == HOSTILE[site]
    find(page, "</script")
    assert page.text_content("#panel bdi") == name
    assert sorted(page.locator("#targets button").all_text_contents()) == sorted(HOSTILE[1:])
    for part in "findings", "run", "scenarios", "appendix", "measure":
        assert name in page.text_content(f"#{part}")
    assert page.locator("i, img:not([src^=data]), b:text-is('x')").count() == 0
    assert page.eval_on_selector_all("img", "all => all.map(img => img.naturalWidth > 0)") == [True, True]


@pytest.mark.parametrize("lang", ["en", "es"])
def test_a_phone_needs_no_sideways_scroll(visit, narino, lang):
    page = visit(narino, lang, width=320, has_touch=True)
    assert page.evaluate(OVERFLOW) == 0
    shape(page, narino.system.nodes.get_loc("52835")).tap()
    heading = page.locator("#panel h3").bounding_box()
    assert (
        page.text_content("#panel bdi") == TUMACO and 0 < heading["y"] < 900 and page.evaluate(OVERFLOW) == 0
    )


def test_it_reads_without_scripts(visit, narino):
    page = visit(narino, java_script_enabled=False)
    assert page.is_visible("#finding-first") and page.is_visible("#still") and page.is_visible("#legend")
    assert page.locator("#still path").count() == page.locator("#places tbody tr").count() == 64
    assert not page.is_visible("#search") and not page.is_visible("#map")


def test_print_shows_the_chosen_measure_and_the_whole_table(visit, narino):
    page = visit(narino, width=690)  # A4, less its margins
    page.select_option("#measure", label="Local R₀")
    page.emulate_media(media="print")
    assert page.is_visible("#still") and not page.is_visible("#map") and not page.is_visible("#search")
    assert page.eval_on_selector_all("#still path", "all => all.map(p => p.getAttribute('fill'))") == fills(
        page
    )
    assert page.eval_on_selector(".scroller", "box => box.scrollHeight - box.clientHeight") == 0
    assert page.evaluate(OVERFLOW) == 0


@pytest.mark.parametrize("humans", [{"Bahía": 100, "Río": 300, "Nadie": 0}, {"Río": 100}])
def test_a_system_with_no_geometry(visit, content, humans):
    system = mn.assemble(places(humans, [("Bahía", "Río", 0.1)] * (len(humans) > 1)), "ross_macdonald")
    page = visit(content(system, run=mn.simulate(system, 10, initial={"I": {"Río": 5}})))
    page.click("#places button:text-is('Río')")
    page.fill("#day", "9")
    assert (
        page.locator("#map").count() == 0
        and page.is_visible("#curve")
        and "day 10" in page.text_content("#current")
    )


def test_all_of_colombia(visit, content, real_data, tmp_path):
    patches = mn.read_patches(
        real_data / "colombia" / "co_2018_MGN_MPIO_POLITICO.geojson",
        id="MPIO_CCNCT",
        name="MPIO_CNMBR",
        table=real_data / "colombia" / "dane_population_2018_2035.xlsx",
        table_id="COD_MUNICIPIO",
        population="Total",
        where={"AÑO": 2018, "ÁREA GEOGRÁFICA": "Total"},
    )
    system = mn.assemble(mn.mobility.gravity(patches), "ross_macdonald", biting_rate=0.5)
    page = visit(
        content(system, run=mn.simulate(system, 365, initial={"I": {"52835": 10}}, keep=["incidence"]))
    )
    assert next(tmp_path.glob("*.html")).stat().st_size < 2_000_000
    assert len(fills(page)) == 1122
    page.fill("#search", "la union")
    assert "LA UNIÓN [52399]" in page.locator("#matches li").all_text_contents()
