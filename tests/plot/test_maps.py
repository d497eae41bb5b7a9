from itertools import combinations

import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.patches import FancyArrowPatch
from pyproj import Geod

import metanet as mn
from metanet import plot
from metanet.plot.canvas import figure
from metanet.plot.scales import scale_for


def squares(size=3, step=1.0, west=-75.0, south=0.0, **columns):
    cells = [
        shapely.box(west + i * step, south + j * step, west + (i + 1) * step, south + (j + 1) * step)
        for j in range(size)
        for i in range(size)
    ]
    ids = [f"p{k}" for k in range(len(cells))]
    return gpd.GeoDataFrame({"humans": 1000.0, **columns}, ids, geometry=cells, crs=4326)


def drawn(function, *results, **options):
    sheet = figure(function, *results, **options)
    FigureCanvasAgg(sheet).draw()
    return sheet


def pixels(ax, x, y, reach=0):
    image = np.asarray(ax.figure.canvas.buffer_rgba())[::-1, :, :3].astype(int)
    column, row = ax.transData.transform((x, y)).astype(int)
    return image[row - reach : row + reach + 1, column - reach : column + reach + 1].reshape(-1, 3)


def names(ax):
    return [text.get_text() for text in ax.texts if not text.get_text().endswith(" km")]


def arrows(ax):
    """Tails and heads, widest first."""
    found = [patch for patch in ax.patches if isinstance(patch, FancyArrowPatch)]
    return [np.array(arrow._posA_posB) for arrow in found[::-1]]


def test_each_place_takes_its_own_value_whatever_the_order():
    values = pd.Series(np.arange(9.0), squares().index).sample(frac=1, random_state=1)
    ax = drawn(plot.choropleth, squares(), values, top=0).axes[0]
    brightness = [pixels(ax, -74.5 + k % 3, 0.5 + k // 3).sum() for k in range(9)]
    assert (np.diff(brightness) < 0).all()


@pytest.mark.parametrize("scale", ["linear", "log", "r0"])
def test_missing_is_hatched_and_zero_is_not(scale):
    values = pd.Series({"p0": 0, "p1": np.nan, "p3": 1e-3, "p4": 50})
    sheet = drawn(plot.choropleth, squares(), values, scale=scale, top=0)
    zero, blank, absent = (pixels(sheet.axes[0], x, 0.5, 8) for x in (-74.5, -73.5, -72.5))
    assert np.ptp(zero, axis=0).max() == 0
    assert np.ptp(blank, axis=0).min() > 30 and np.ptp(absent, axis=0).min() > 30
    keys = [text.get_text() for text in sheet.axes[-1].get_legend().get_texts()]
    assert keys == (["0", "No data"] if scale == "log" else ["No data"])


@given(st.lists(st.sampled_from([0, 1e-12, 0.3, 0.999, 1, 1.001, 1.139, 2, 2.01, 7, 1e6]), min_size=1))
def test_r0_is_blue_below_one_and_red_above(values):
    values = np.array(values, float)
    scale = scale_for(values, "r0")
    red, _, blue, _ = scale.colours(values).T
    assert ((red > blue) == (values >= 1)).all()
    assert scale.level(np.ones(1)) == pytest.approx(0.5)
    assert 1 in scale.ticks and scale.norm.vmin <= values.min() and values.max() <= scale.norm.vmax


@given(st.lists(st.floats(-1e9, 1e9).map(lambda x: round(x, 6)), min_size=1))
def test_any_values_get_a_scale_that_keeps_their_order(values):
    values = np.sort(values)
    scale = scale_for(values, None)
    level = scale.level(values)
    assert scale.norm.vmin < scale.norm.vmax and len(scale.ticks) >= 2
    assert (np.diff(level) >= 0).all() and level[0] >= 0 and level[-1] <= 1


def test_equal_places_have_no_leader_and_the_footnote_gives_their_value():
    sheet = drawn(plot.r0_map, mn.assemble(mn.mobility.gravity(squares()), "ross_macdonald"))
    assert names(sheet.axes[0]) == []
    assert sheet.get_supxlabel() == "Local R₀: 1.14 in every place that has a value."


def test_risk_caused_leads_and_its_leaders_are_named(demo):
    sheet, risk = drawn(plot.risk_map, demo), mn.risk(demo)
    assert [ax.get_title() for ax in sheet.axes[:2]] == ["Risk caused", "Risk received"]
    for ax, column in zip(sheet.axes, ["risk_caused", "risk_received"], strict=False):
        assert names(ax) == mn.demo_patches()["name"][risk[column].nlargest(5).index].tolist()


def test_crowded_names_neither_touch_nor_leave_the_map():
    patches = squares(20, 0.1, name=[f"Santa Rosa {k}" for k in range(400)])
    x, y = np.divmod(np.arange(400), 20)
    ax = drawn(
        plot.choropleth, patches, pd.Series(50 - np.hypot(x - 9.1, y - 0.3), patches.index), top=7
    ).axes[0]
    boxes = [text.get_window_extent() for text in ax.texts if text.get_visible()]
    assert len(boxes) == 8  # with the scale bar's
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    assert all(ax.bbox.contains(*box.p0) and ax.bbox.contains(*box.p1) for box in boxes)


def test_ticks_do_not_touch_on_a_short_bar():
    sheet, ax = plt.subplots(figsize=(3, 3))
    plot.choropleth(squares(), pd.Series(np.arange(9) * 1e6, squares().index), note="Assumed.", ax=ax)
    sheet.canvas.draw()
    boxes = [label.get_window_extent() for label in sheet.axes[-1].get_xticklabels()]
    assert len(boxes) > 1 and not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    assert ax.texts[-1].get_window_extent().y1 < sheet.axes[-1].get_tightbbox().y0


@pytest.mark.parametrize("crs", [4326, 3857, 32618, 2263])  # degrees, Mercator, metres and feet
def test_aspect_and_scale_bar_are_true_in_any_crs(crs):
    patches = squares(step=0.2, west=-74.5, south=40.5)
    ax = drawn(plot.choropleth, patches.to_crs(crs), "humans").axes[0]
    points = gpd.GeoSeries.from_xy([-74.5, -73.9, -74.2, -74.2], [40.8, 40.8, 40.5, 41.1], crs=4326)
    true, screen = (
        points.get_coordinates().to_numpy(),
        ax.transData.transform(points.to_crs(crs).get_coordinates()),
    )
    km_per_pixel = [
        Geod(ellps="WGS84").inv(*true[k], *true[k + 1])[2] / 1000 / np.hypot(*(screen[k] - screen[k + 1]))
        for k in (0, 2)
    ]
    (bar,) = [line for line in ax.lines if line.get_gid() == "scale bar"]
    length = np.ptp(ax.transData.transform(bar.get_xydata())[:, 0])
    assert [length * k for k in km_per_pixel] == pytest.approx(
        [float(ax.texts[0].get_text()[:-3])] * 2, rel=0.01
    )


@pytest.mark.parametrize("shift", [0, 5000])
def test_no_scale_bar_is_guessed_without_a_crs(shift):
    patches = squares(west=shift).set_crs(None, allow_override=True)
    assert not drawn(plot.choropleth, patches, "humans").axes[0].texts


@pytest.mark.parametrize("crs", [4326, 3857])
def test_the_date_line_does_not_split_the_map(crs):
    split = shapely.MultiPolygon([shapely.box(179, -17, 180, -16), shapely.box(-180, -17, -179.5, -16)])
    shapes = [shapely.box(177, -18, 178.6, -17), split, shapely.box(-179, -19, -178.5, -18)]
    patches = gpd.GeoDataFrame({"v": [1, 2, 3]}, geometry=shapes, crs=4326).to_crs(crs)
    assert 4.5 < np.ptp(drawn(plot.choropleth, patches, "v").axes[0].get_xlim()) < 5


def test_far_islands_go_in_boxes_and_far_rocks_are_left_out():
    patches = squares(v=0.0)
    patches.loc["Isla"] = {"humans": 10, "v": 1.0, "geometry": shapely.box(-110, 5, -109.99, 5.01)}
    patches.loc["p0", "geometry"] |= shapely.box(-90, -20, -89.999, -19.999)
    sheet = drawn(plot.choropleth, patches.set_crs(4326, allow_override=True), "v", top=0)
    ax = sheet.axes[0]
    assert np.ptp(ax.get_xlim()) < 4 and np.ptp(ax.get_ylim()) < 4
    assert pixels(ax, *ax.patches[0].get_center(), 8).sum(axis=1).max() < 250  # large, and darkest
    assert sheet.get_supxlabel() == "In boxes, moved and not to scale: Isla."


def test_an_enclave_shows_through_its_hole():
    inner = shapely.box(1, 1, 2, 2)
    outer = shapely.Polygon(shapely.box(0, 0, 3, 3).exterior, [inner.exterior])  # both wind the same way
    patches = gpd.GeoDataFrame({"v": [0, 1]}, geometry=[inner, outer], crs=4326)
    ax = drawn(plot.choropleth, patches, "v", top=0).axes[0]
    assert pixels(ax, 1.5, 1.5).sum() > 600 > 250 > pixels(ax, 0.5, 0.5).sum()


def test_points_grow_with_their_value_and_missing_ones_are_crosses():
    table = pd.DataFrame({"longitude": [0, 1, 2, 1], "latitude": [0, 1, 0, 0], "v": [5, 0, 9, np.nan]})
    ax = drawn(plot.choropleth, table, "v", top=0).axes[0]
    (dots,) = ax.collections
    assert dots.get_offsets().tolist() == [[1, 1], [0, 0], [2, 0]]
    assert (np.diff(dots.get_sizes()) > 0).all() and dots.get_sizes()[0] > 0
    assert [line.get_xydata().tolist() for line in ax.lines if line.get_marker() == "x"] == [[[1, 0]]]


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [("attack_rate", {}, 3.4), ("cases", {}, 5), ("arrival", {}, 1), ("x", {"combine": "sum"}, 5)],
)
def test_strata_are_combined_at_their_home(name, options, expected):
    graph = mn.mobility.split_groups(mn.mobility.gravity(squares()), {"young": 0.2, "old": 0.8})
    values = pd.Series({"p0:young": 1, "p0:old": 4, "p1:old": expected, "p2:old": 0, "p3:old": 9}, name=name)
    sheet = drawn(plot.choropleth, mn.assemble(graph, "ross_macdonald"), values, **options)
    colours = sheet.axes[0].collections[0].get_facecolors()
    assert (colours[0] == colours[1]).all() and (colours[0] != colours[2]).any()
    assert "of each place's groups" in sheet.get_supxlabel()


def test_the_earliest_arrival_leads_and_the_rest_are_not_reached():
    days = pd.Series({"p4": 0, "p5": 30, "p8": 90}, name="arrival").reindex(squares().index)
    sheet = drawn(plot.choropleth, squares(), days, top=2)
    assert names(sheet.axes[0]) == ["p4", "p5"]
    assert sheet.axes[-1].get_legend().get_texts()[0].get_text() == "Not reached"


def test_values_beyond_the_scale_are_shown_by_its_pointed_ends():
    for values, pointed in ([0, 1, 2], 0), ([0, 1, np.inf], 1), ([1e-9, 1, np.inf], 2):
        sheet = drawn(plot.choropleth, squares(), pd.Series(values, ["p0", "p1", "p2"]), scale="log")
        assert len(sheet.axes[-1].patches) == pointed


def test_several_maps_share_one_scale():
    table = pd.DataFrame({"a": np.arange(9), "b": 2 * np.arange(9)}, squares().index)
    sheet = drawn(plot.choropleth, squares(), table)
    first, second = (ax.collections[0].get_facecolors() for ax in sheet.axes[:2])
    assert len(sheet.axes) == 3 and (first[::2] == second[:5]).all()


def test_months_are_named_beside_their_r0():
    system = mn.assemble(mn.mobility.gravity(squares(2)), "dengue", temperature=mn.seasonal(24, 3, peak=195))
    months = mn.monthly_r0(system)
    axes = figure(plot.r0_map, months, lang="es").axes
    assert len(axes) == 13
    assert axes[6].get_title() == f"Julio (red: {months.r0[7]:.3g})".replace(".", ",")


@pytest.mark.parametrize("ids", [[(k // 2, k % 2) for k in range(4)], [1, "1", 2.5, ("a",)]])
def test_ids_of_any_type(ids):
    patches = squares(2, vectors_per_human=[1, 4, 2, 3]).set_axis(pd.Index(ids, tupleize_cols=False))
    system = mn.assemble(mn.mobility.gravity(patches), "ross_macdonald")
    assert names(drawn(plot.r0_map, system, top=1).axes[0]) == ["1" if ids[1] == "1" else "(0, 1)"]


def test_places_without_a_shape_are_counted():
    patches = squares(v=np.arange(9))
    patches.loc[["p1", "p2"], "geometry"] = [None, shapely.Polygon()]
    assert drawn(plot.choropleth, patches, "v").get_supxlabel() == "Not drawn, for lack of a position: 2."


def test_arrows_follow_the_largest_flows_in_their_direction():
    graph = mn.mobility.isolated(
        squares(vectors_per_human=[0, 0, 0, 0, 0, 0, 0, 0, 2], humans=[100] + [1000] * 8)
    )
    graph.add_weighted_edges_from([("p0", "p8", 0.3), ("p2", "p6", 0.1)])
    system, (p0, p2, p6, p8) = (
        mn.assemble(graph, "ross_macdonald"),
        squares().iloc[[0, 2, 6, 8]].bounds.to_numpy()[:, :2] + 0.5,
    )
    assert np.allclose(arrows(drawn(plot.flow_map, system, of="travel").axes[0]), [[p2, p6], [p0, p8]])
    # A visitor's case infects many residents, and a resident's few visitors.
    assert np.allclose(arrows(drawn(plot.flow_map, system).axes[0]), [[p0, p8], [p8, p0]])


def test_a_network_with_no_flows_says_so():
    ax = drawn(plot.flow_map, mn.assemble(mn.mobility.isolated(squares()), "ross_macdonald")).axes[0]
    assert ax.get_title() == "No flows between places" and not arrows(ax)


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (pd.Series({"p00": 1}), {}, "not on the map: 'p00'. Did you mean 'p0'"),
        (pd.Series([1, 2], ["p0", "p0"]), {}, "repeat 'p0'"),
        (pd.Series({"p0": "high"}), {}, "shows numbers"),
        ([1, 2], {}, "Series or DataFrame"),
        ("people", {}, "'humans'"),
        (pd.DataFrame(np.ones((1, 40)), ["p0"]), {}, "up to 36"),
        (pd.Series({"p0": -1}), {"scale": "log"}, "negative"),
        ("humans", {"scale": "jenks"}, "'linear', 'log'"),
        ("humans", {"combine": "max"}, "'mean', 'sum'"),
        ("humans", {"top": -1}, "top"),
        ("humans", {"lang": "fr"}, "'es'"),
        ("humans", {"ax": "here"}, "matplotlib axes"),
    ],
)
def test_bad_input_is_explained_and_leaves_no_figure_open(values, options, message):
    with pytest.raises(mn.MetanetError, match=message):
        plot.choropleth(squares(), values, **options)
    assert not plt.get_fignums()


def test_a_system_without_geometry_is_explained(cali):
    with pytest.raises(mn.MetanetError, match="read_patches"):
        plot.r0_map(cali)


def test_colombia_fills_its_frame_and_keeps_its_islands(real_data):
    path = real_data / "colombia" / "co_2018_MGN_MPIO_POLITICO.geojson"
    patches = gpd.read_file(path).set_index("MPIO_CCNCT")
    sheet = drawn(plot.choropleth, patches, "MPIO_NAREA")
    assert sheet.axes[0].get_xlim()[0] > -80 and len(sheet.axes[0].collections[0].get_paths()) == 1122
    assert sheet.get_supxlabel().endswith("88564; 88001.")
