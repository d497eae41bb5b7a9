"""The size of a report and the time until it is usable, in Chromium.

    python benchmarks/report.py [MAP ID_COLUMN]

Without a map, the places are 1,122 cells with wavy shared borders. With one, its shapes are used. Either
way the people and temperatures are drawn at random, and the report holds a year's outbreak.
"""

import shutil
import sys
import tempfile
import time
from pathlib import Path

import geopandas as gpd
import numpy as np
import shapely
from playwright.sync_api import sync_playwright

import metanet as mn
from metanet.report import Content, write_report

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
PAINTED = "new Promise(done => requestAnimationFrame(() => setTimeout(() => done(performance.now()))))"
FRAMES = """async () => {
  const day = document.getElementById("day"), start = performance.now();
  for (let frame = 0; frame <= day.max; frame++) {
    day.value = frame;
    day.dispatchEvent(new Event("input"));
    await new Promise(requestAnimationFrame);
  }
  return (performance.now() - start) / (+day.max + 1);
}"""


def cells(count, rng):
    land = shapely.box(-79, -4, -67, 12)
    seats = shapely.multipoints(rng.uniform((-79, -4), (-67, 12), (count, 2)))
    shapes = shapely.segmentize(
        shapely.get_parts(shapely.voronoi_polygons(seats, extend_to=land)) & land, 0.004
    )
    wavy = shapely.transform(shapes, lambda xy: (xy + 0.015 * np.sin(40 * xy[:, ::-1])).round(7))
    return gpd.GeoDataFrame(geometry=wavy, crs=4326)


def study(arguments):
    rng = np.random.default_rng(0)
    patches = (
        gpd.read_file(arguments[0]).set_index(arguments[1])[["geometry"]] if arguments else cells(1122, rng)
    )
    patches["humans"] = rng.lognormal(9.5, 1.2, len(patches)).round()
    patches["temperature"] = rng.uniform(20, 30, len(patches))
    system = mn.assemble(mn.mobility.gravity(patches), "dengue")
    run = mn.simulate(system, 365, initial={"I": {patches["humans"].idxmax(): 10}}, keep=["incidence"])
    names = "r0", "risk", "connectivity", "risk_matrix", "sensitivity", "outbreak_probability"
    vertices = shapely.get_num_coordinates(patches.geometry.to_numpy()).sum()
    print(f"{len(patches):,} places, {vertices:,} vertices")
    return Content(title="Benchmark", system=system, run=run, **{n: getattr(mn, n)(system) for n in names})


def opening(browser, path):
    """Seconds until the page has run its scripts and painted, and for each frame of the outbreak."""
    page = browser.new_page(viewport={"width": 1280, "height": 900}, offline=True)
    page.goto(path.as_uri())
    ready = page.evaluate(PAINTED)
    assert page.locator("html.live #map .leaflet-pane").count()
    page.locator("#map").scroll_into_view_if_needed()
    frame = page.evaluate(FRAMES)
    page.close()
    return ready / 1000, frame / 1000


def main():
    content = study(sys.argv[1:])
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as driver:
        path, start = Path(folder) / "report.html", time.process_time()
        write_report(content, path)
        print(f"written in {time.process_time() - start:.2f} s of CPU; {path.stat().st_size / 1e6:.2f} MB")
        browser = driver.chromium.launch(
            executable_path=shutil.which("chromium"), args=[*QUIET, "--disable-gpu"]
        )
        ready, frame = np.min([opening(browser, path) for _ in range(3)], axis=0)
        print(f"usable in {ready:.2f} s; {1000 * frame:.0f} ms for each frame of the outbreak (best of 3)")


if __name__ == "__main__":
    main()
