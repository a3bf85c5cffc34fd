"""`towline map`, on lines written straight from a known ground."""

import csv
import json

import numpy as np
import pyogrio
import pypdf
import pyproj
import pytest
import rasterio
import shapely
from hypothesis import given
from hypothesis import strategies as st

from tests.support import called, refused, towline
from tests.towline.products.sites import NORTH_SEA, START_S, degrees, metres, mud_m, seabed_m, write_line
from towline.output.writer import iso_time
from towline.products.edits import Draw
from towline.products.interpreted import Interpreted
from towline.products.maps import crossings, kriging, projection
from towline.products.maps.lines import read_line

ALONG = np.arange(-20.0, 421, 2)
RAISED_M = {"e0": 0.3, "e1": -0.2, "e2": 0.0, "n0": 0.1, "n1": -0.4, "n2": 0.2}


@pytest.fixture(autouse=True)
def coarse(monkeypatch):
    monkeypatch.setattr(kriging, "USUAL_CELLS", 10_000)


def grid_of_lines(folder, raised_m=RAISED_M, **options):
    for name, raised in raised_m.items():
        place = (ALONG, 200.0 * int(name[1]))
        write_line(folder / name, *(place if name[0] == "e" else place[::-1]), raised_m=raised, **options)
    return folder


def mapped(folder, *options):
    status, printed = called("map", folder, *options)
    assert status == 0, printed
    return json.loads((folder / "map/map.json").read_text())


def table(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def cells(path, origin=NORTH_SEA):
    """East and north of the origin, value and sigma, of each cell that has a value, as GDAL places it."""
    with rasterio.open(path) as file:
        bands = file.read()
        rows, columns = np.nonzero(np.isfinite(bands[0]))
        to_degrees = pyproj.Transformer.from_crs(file.crs.to_wkt(), 4326, always_xy=True)
        return *metres(*to_degrees.transform(*file.xy(rows, columns)), origin), *bands[:, rows, columns]


def on_lines(east_m, north_m, within_m=3):
    return np.minimum(np.abs((east_m + 100) % 200 - 100), np.abs((north_m + 100) % 200 - 100)) < within_m


def name_mud(folder):
    for line in folder.glob("*/estimates.jsonl"):
        Interpreted(line.parent).adopt("Mud base", 1)


@pytest.mark.parametrize("origin, code", [(NORTH_SEA, 32631), ((179.998, -17.0), 32760)])
def test_lines_are_tied_levelled_and_gridded_in_the_right_place(tmp_path, origin, code):
    about = mapped(grid_of_lines(tmp_path, origin=origin))
    assert about["version"] == 1 and about["crs"] in (f"EPSG:{code}", "EPSG:32701")
    found = table(tmp_path / "map/crossings.csv")
    assert len(found) == 9
    for row in found:
        assert float(row["mistie_m"]) == pytest.approx(RAISED_M[row["line_a"]] - RAISED_M[row["line_b"]], abs=0.01)
        assert (int(row["ping_a"]), int(row["ping_b"])) == (
            10 + 100 * int(row["line_b"][1]),
            10 + 100 * int(row["line_a"][1]),
        )
    assert about["shifts_m"] == pytest.approx({name: -raised for name, raised in RAISED_M.items()}, abs=0.01)
    east_m, north_m, depth_m, sigma_m = cells(tmp_path / "map/seabed.tif", origin)
    error_m, near = np.abs(depth_m - seabed_m(east_m, north_m)), on_lines(east_m, north_m)
    assert error_m[near].max() < 0.05 and np.mean(error_m < 2 * sigma_m) > 0.95
    assert np.median(sigma_m[near]) == pytest.approx(0.1, rel=0.15) and sigma_m.max() > 0.15
    for layer in ("tracks", "picks", "contours", "crossings"):
        meta, _, shapes, _ = pyogrio.raw.read(tmp_path / "map/survey.gpkg", layer=layer)
        to_degrees = pyproj.Transformer.from_crs(meta["crs"], 4326, always_xy=True)
        placed = np.array(metres(*to_degrees.transform(*shapely.get_coordinates(shapely.from_wkb(shapes)).T), origin))
        assert -35 < placed.min() < 60 and 340 < placed.max() < 435
    text = "".join(page.extract_text() for page in pypdf.PdfReader(tmp_path / "map/report.pdf").pages)
    assert "Misties" in text and "+0.70" in text


def test_tides_speeds_cores_and_edits_reach_the_maps_and_the_horizon_files(tmp_path):
    site = grid_of_lines(tmp_path / "site", dict.fromkeys(RAISED_M, 2.0))
    name_mud(site)
    Interpreted(site / "e1").add(Draw(horizon="Mud base", pings=[3], times_s=[0.046]))
    (tide := tmp_path / "tide.csv").write_text(f"utc,tide_m\n{iso_time(START_S - 60)},2\n{iso_time(START_S + 900)},2\n")
    longitude, latitude = degrees(100.0, 5.0)
    (cores := tmp_path / "cores.csv").write_text(
        f"core,lat,lon,depth_m,vp\nVC1,{latitude},{longitude},1,1590\n,,,3,1610\n,,,6,1900\n"
    )
    (speeds := tmp_path / "speeds.csv").write_text("\ufeffHorizon;Vp (m/s)\r\nMud base;1600\r\n", encoding="utf-8")
    for options, basis, share in (
        (["--speeds", speeds], "table", 1),
        (["--cores", cores], "cores", 1),
        ([], "water", 15 / 16),
    ):
        about = mapped(site, "--tide", tide, *options)
        assert list(about["depths_from"]["Mud base"]) == [basis] and about["edited_pings"] == {"e1": {"Mud base": 1}}
        east_m, north_m, thickness_m, sigma_m = cells(site / "map/horizon_mud_base.thickness_m.tif")
        error_m = np.abs(thickness_m - share * mud_m(east_m, north_m))
        assert np.median(error_m[on_lines(east_m, north_m)]) < 0.01
        assert np.mean(np.abs(thickness_m - mud_m(east_m, north_m)) < 2 * sigma_m) > 0.9
    east_m, north_m, depth_m, _ = cells(site / "map/seabed.tif")
    assert np.abs(depth_m - seabed_m(east_m, north_m))[on_lines(east_m, north_m)].max() < 0.05
    picks = [line.split() for line in (site / "map/horizons/horizon_mud_base.txt").read_text().splitlines()]
    assert len(picks) == 6 * len(ALONG) and [(*pick[:2], pick[4]) for pick in picks if pick[6] == "1"] == [
        ("e1", "4", "46.0000")
    ]
    assert {row["horizon"] for row in table(site / "map/crossings.csv")} == {"seabed", "Mud base"}

    assert called("export", site / "e0", "--speeds", speeds)[0] == 0
    base = next(row for row in table(site / "e0/export/horizons.csv") if row["name"] == "Mud base")
    assert (float(base["below_seabed_m"]), base["speeds"]) == (pytest.approx(mud_m(ALONG[0], 0), abs=0.002), "table")
    speeds.write_text("horizon,vp_m_s\nSand,1700\n")
    assert "no horizon is named 'Sand'" in refused("map", site, "--speeds", speeds)


def test_properties_lie_within_two_sigma_between_the_lines_and_none_comes_from_a_poor_fit(tmp_path):
    rng, to_ground = np.random.default_rng(3), lambda row: metres(row["longitude_deg"], row["latitude_deg"])
    truths = {
        "layer1_thickness_m": (mud_m, 0.2),
        "layer1_vp_m_s": (lambda east, north: 1600 + 40 * np.sin(east / 110 + north / 190), 15),
        "layer1_density_kg_m3": (lambda east, north: 1700 + 120 * np.cos(north / 120 - east / 300), 80),
    }
    shared = {}

    def estimate(row):
        east_m, north_m = to_ground(row)
        if not row["ping"]:
            shared.update(zip(truths, rng.normal(0, 0.8, 3), strict=True))
        poor = 90 < east_m < 130 and abs(north_m - 200) < 5
        for key, (truth, sigma) in truths.items():
            error = sigma * (shared[key] + rng.normal(0, 0.6) + 500 * poor)
            row["values"][key], row["sigma"][key] = float(truth(east_m, north_m) + error), sigma
        row["flags"] = ["poor_fit"] * bool(poor)

    mapped(grid_of_lines(tmp_path, change=estimate))
    for key, (truth, line_sigma) in truths.items():
        east_m, north_m, value, sigma = cells(tmp_path / f"map/{key}.tif")
        errors, near = np.abs(value - truth(east_m, north_m)) / sigma, on_lines(east_m, north_m)
        assert np.mean(errors[~near] < 2) > 0.9 and np.mean(errors[near] < 2) > 0.9 and errors.max() < 5
        assert np.median(sigma[near]) == pytest.approx(line_sigma, rel=0.2)
        assert np.hypot(east_m - 110, north_m - 200).min() > 6
    assert pyogrio.read_info(tmp_path / "map/survey.gpkg", layer="poor_fit")["features"] > 10


def test_lines_that_never_cross_or_have_no_positions_or_cross_themselves(tmp_path):
    write_line(tmp_path / "nowhere", ALONG, 0, origin=None)
    assert "no positions" in refused("map", tmp_path)
    write_line(tmp_path / "a", ALONG, 0)
    write_line(tmp_path / "b", ALONG, 900)
    turn = np.linspace(-2.5, 2.5, 400)
    write_line(tmp_path / "loop", 200 + 60 * (turn**3 / 3 - turn), 150 + 30 * turn**2)
    (broken := write_line(tmp_path / "broken", ALONG, 50) / "estimates.jsonl").write_text("{\n")
    about = mapped(tmp_path)
    said = " ".join(about["warnings"])
    assert "nowhere has no positions" in said and "a, b, loop" in said and str(broken) in said
    [row] = table(tmp_path / "map/crossings.csv")
    assert (row["line_a"], row["line_b"], abs(float(row["mistie_m"])) < 0.03) == ("loop", "loop", True)
    north_m = cells(tmp_path / "map/seabed.tif")[1]
    assert not ((north_m > 560) & (north_m < 680)).any()


def test_mixed_projections_are_named_or_refused_and_a_users_files_survive(tmp_path):
    write_line(tmp_path / "degrees", ALONG, 200)
    write_line(tmp_path / "utm", 100, ALONG, grid=32631)
    write_line(tmp_path / "british", 300, ALONG, grid=27700)
    assert "unnamed grid" in refused("map", tmp_path)
    assert "--input-crs british=EPSG:N" in refused("map", tmp_path, "--crs", "EPSG:32631")
    assert "no map projection" in refused("map", tmp_path, "--crs", "EPSG:4326")
    named = ["--input-crs", "EPSG:32631", "--input-crs", "british=EPSG:27700"]
    assert "distorts" in refused("map", tmp_path, *named, "--crs", "EPSG:3857")
    assert "cells" in refused("map", tmp_path, *named, "--cell", "0.01")
    (tmp_path / "map").mkdir()
    (tmp_path / "map/map.json").write_text('{"files": ["old.tif", "../utm/summary.json"]}')
    for name in ("old.tif", "mine.qgz"):
        (tmp_path / "map" / name).touch()
    mapped(tmp_path, *named, "--crs", "+proj=tmerc +lat_0=55 +lon_0=3 +datum=WGS84 +units=us-ft")
    assert [abs(float(row["mistie_m"])) < 0.01 for row in table(tmp_path / "map/crossings.csv")] == [True, True]
    east_m, north_m, depth_m, _ = cells(tmp_path / "map/seabed.tif")
    assert np.abs(depth_m - seabed_m(east_m, north_m))[np.abs(east_m - 300) < 3].max() < 0.05
    assert [(tmp_path / name).exists() for name in ("map/old.tif", "map/mine.qgz", "utm/summary.json")] == [
        False,
        True,
        True,
    ]


@given(st.integers(0, 2**32))
def test_levelling_undoes_any_shifts_and_leaves_out_a_blunder(seed):
    class Named:
        def __init__(self, name):
            self.name = name

    rng, lines = np.random.default_rng(seed), [Named(str(number)) for number in range(10)]
    raised_m, pairs = rng.normal(0, 1, 10), [(a, b) for a in range(5) for b in range(5, 10)]
    mistie_m, wrong = np.array([raised_m[a] - raised_m[b] for a, b in pairs]), rng.integers(25)
    mistie_m[wrong] += 6
    found = crossings.level(
        lines, [crossings.Crossing((lines[a], lines[b]), (0, 0), (0, 0)) for a, b in pairs], mistie_m
    )
    assert np.flatnonzero(found.blunder).tolist() == [wrong]
    assert list(found.shifts_m.values()) == pytest.approx(raised_m.mean() - raised_m, abs=1e-9)


def test_a_drifting_fix_is_no_crossing(tmp_path):
    rng = np.random.default_rng(0)
    east_m = np.r_[ALONG[:100], np.full(200, ALONG[100]), ALONG[100:]] + rng.normal(0, 1.5, len(ALONG) + 200)
    lines = [
        read_line(write_line(tmp_path / "hove to", east_m, rng.normal(0, 1.5, len(east_m))), {}),
        read_line(write_line(tmp_path / "across", ALONG[100], ALONG), {}),
    ]
    projection.place_lines(lines, None, [])
    assert [[line.name for line in each.lines] for each in crossings.find_crossings(lines)] == [["hove to", "across"]]


def test_the_lake_survey_ties(shared, tmp_path):
    lake = shared / "real/lake-survey"
    done = towline("replay", *sorted(lake.glob("*.seg")), "--config", lake / "survey.toml", "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    assert towline("map", tmp_path).returncode == 0
    sizes_m = np.abs([float(row["mistie_m"]) for row in table(tmp_path / "map/crossings.csv")])
    assert len(sizes_m) == 8 and np.median(sizes_m) <= 0.2 and np.sum(sizes_m > 0.6) <= 1
    line = read_line(tmp_path / "L2_EW", {})
    with rasterio.open(tmp_path / "map/seabed.tif") as file:
        xy = projection.project(pyproj.CRS(file.crs.to_wkt()), *line.place[:, :2].T)
        gridded_m = np.array([sample[0] for sample in file.sample(xy)])
    assert np.nanmedian(np.abs(gridded_m - line.depth_m("seabed"))) < 0.2
