"""`towline export` and `towline report`, and the tables that they read."""

import csv
import json
import re
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import towline
from geoacoustics.earth.sediments import CLASSES, sediment_class
from tests.daq.test_formats import reusing_tmp_path
from tests.support import called, refused, rows
from towline.products.cores import read_cores
from towline.products.tides import Tide

pytestmark = pytest.mark.xdist_group("sailed")
M2_S = 44_714


def table(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def rewritten(folder, change):
    (folder / "estimates.jsonl").write_text("".join(json.dumps(row | change(row)) + "\n" for row in rows(folder)))


def tide_m(time):
    return 2 + 1.5 * np.cos(2 * np.pi * time.timestamp() / M2_S)


def test_exports_hold_the_estimates_their_places_and_depths_reduced_by_the_tide(results):
    lines, true = rows(results), json.loads((results / "truth.json").read_text())["truth"]
    hours = [datetime.fromisoformat(lines[0]["utc"]) + timedelta(hours=n - 3.4) for n in range(8)]
    (results / "tide.csv").write_text(
        "utc,tide_m\n" + "".join(f"{hour.isoformat()},{tide_m(hour)}\n" for hour in hours)
    )
    rewritten(results, lambda row: {"events": [{"kind": "mark", "text": '=1+1, "é"\nnext'}] * (row["ping"] == 3)})
    assert called("export", results, "--tide", results / "tide.csv")[0] == 0

    estimates, row = table(results / "export/estimates.csv"), lines[12]
    assert [int(each["ping"]) for each in estimates] == list(range(24))
    assert estimates[3]["marks"] == '\'=1+1, "é"\nnext'
    for suffix, part in (("", "values"), ("_sigma", "sigma"), ("_sigma_noise", "sigma_noise")):
        assert float(estimates[12][f"layer1_vp_m_s{suffix}"]) == row[part]["layer1_vp_m_s"]
    tide = tide_m(datetime.fromisoformat(row["utc"]))
    water_m, base_m = (
        np.mean(true["water_depth_m"]),
        np.mean(true["water_depth_m"]) + np.mean(true["layer1_thickness_m"]),
    )
    assert float(estimates[12]["water_reduced_depth_m"]) == pytest.approx(
        row["values"]["water_depth_m"] - tide, abs=0.04
    )
    assert float(estimates[12]["layer1_base_reduced_depth_m"]) == pytest.approx(base_m - tide, abs=0.4)

    picks = [each for each in table(results / "export/horizons.csv") if each["ping"] == "12"]
    depths_m = {
        kind: [each["reduced_depth_m"] for each in picks if each["kind"] == kind]
        for kind in ("seabed", "primary", "multiple")
    }
    assert list(map(float, depths_m["seabed"] + depths_m["primary"])) == pytest.approx(
        [water_m - tide, base_m - tide], abs=0.4
    )
    assert set(depths_m["multiple"]) == {""}

    for name, count in (("estimates", 24), ("horizons", len(table(results / "horizons.csv")))):
        features = json.loads((results / f"export/{name}.geojson").read_text(encoding="utf-8"))["features"]
        places = np.array([feature["geometry"]["coordinates"] for feature in features])
        assert (len(features), np.abs(places[:, 0]).max() <= 180, places[0, 0] > 0 > places[-1, 0]) == (
            count,
            True,
            True,
        )
        assert places[:, 1] == pytest.approx(-33.5)
    assert "holds a run" in refused("export", results, "--out", results)


def test_pings_outside_the_tide_table_are_flagged_and_never_guessed(results):
    lines, path = rows(results), results / "tide.csv"
    path.write_text(f"utc,tide_m\n{lines[0]['utc']},1\n{lines[9]['utc']},1\n")
    assert "does not cover 14 pings" in called("export", results, "--tide", path)[1]
    last = table(results / "export/estimates.csv")[-1]
    assert (last["water_reduced_depth_m"], "no_tide" in last["flags"], last["water_depth_m"] != "") == ("", True, True)
    path.write_text("utc,tide_m\n2001-01-01T00:00Z,1\n2001-01-01T01:00Z,1\n")
    assert "covers no ping" in refused("export", results, "--tide", path)


def test_grid_coordinates_need_their_projection_for_geojson(results):
    rewritten(results, lambda _: {"latitude_deg": None, "longitude_deg": None, "easting_m": 500_000, "northing_m": 0})
    assert "--crs" in refused("export", results, "--format", "geojson")
    assert "EPSG:32631" in refused("export", results, "--crs", "UTM")
    assert called("export", results, "--crs", "EPSG:32631")[0] == 0
    features = json.loads((results / "export/estimates.geojson").read_text())["features"]
    assert features[0]["geometry"]["coordinates"] == [3, 0]  # where zone 31's meridian crosses the equator


@reusing_tmp_path
@given(
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    st.sampled_from([",", ";", "\t", "|", ", "]),
    st.sampled_from(["", "Marées à Brest\n\n", "# from the gauge\n", "sep=;\n"]),
    st.sampled_from(
        ["%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%d %H:%M", "%d.%m.%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d %b %Y %H:%M UTC", "zoned"]
    ),
    st.booleans(),
)
def test_a_tide_table_reads_the_same_however_it_was_saved(tmp_path, encoding, ending, separator, title, form, commas):
    times = [datetime(2024, 5, 13, 22, tzinfo=UTC) + timedelta(hours=n) for n in range(4)]
    spelt = [
        t.astimezone(timezone(timedelta(hours=2))).isoformat() if form == "zoned" else t.strftime(form) for t in times
    ]
    heights = [
        text.replace(".", ",") if commas and "," not in separator else text for text in ("1.250", "-0.5", "", "2")
    ]
    lines = [
        ["Time (UTC)", "Height (m)", "By"],
        *([time, height, "Zoë"] for time, height in zip(spelt, heights, strict=True)),
    ]
    text = title + "".join(separator.join(line) + "\n" for line in [*lines, ["", "", ""]])
    (tmp_path / "a.csv").write_bytes(text.replace("\n", ending).encode(encoding))
    tide = Tide(tmp_path / "a.csv")
    assert [tide.height_m(times[n].timestamp()) for n in (0, 1, 3)] == pytest.approx([1.25, -0.5, 2])


def test_high_and_low_waters_alone_give_the_tide_and_a_gap_gives_none(tmp_path):
    turns = [datetime.fromtimestamp(n * M2_S / 2, UTC) for n in (*range(70_000, 70_006), 70_020)]
    (tmp_path / "a.csv").write_text(
        "date time tide\n" + "".join(f"{t:%Y-%m-%d  %H:%M:%S} {tide_m(t):.3f}\n" for t in turns)
    )
    tide, between = Tide(tmp_path / "a.csv"), [turns[1] + timedelta(hours=n) for n in range(18)]
    assert [tide.height_m(t.timestamp()) for t in between] == pytest.approx(list(map(tide_m, between)), abs=0.04)
    assert tide.height_m(turns[-1].timestamp() - 3600) is None


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("utc,tide_m\n01/02/2024 10:00,1\n01/02/2024 11:00,1\n", "line 2.*day or the month"),
        ("utc,tide_m\n2024-01-01 10:00,1\n2024-01-01 11:00,150\n", "line 3: tide_m = '150'.*unit"),
        ("utc,tide_m\n2024-01-01 10:00,1,5\n", "line 2: has 3 cells"),
        ("utc,tide_m\n10:00,1\n11:00,2\n", "line 2.*no date and time"),
        ("utc,tide_m\n2024-01-01 10:00 CET,1\n", "line 2.*no date and time"),
        ("utc,tide_m\n2024-01-01 10:00,1\n2024-01-01 10:00,2\n", "line 3.*twice"),
        ("when,height_ft\n1,2\n", "no line of headings.*utc,tide_m"),
        ("", "no line of headings"),
    ],
)
def test_a_tide_table_that_is_wrong_or_ambiguous_is_refused_by_line(tmp_path, text, words):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(towline.BadInput, match=f"a.csv.*{words}"):
        Tide(tmp_path / "a.csv")


@reusing_tmp_path
@given(
    st.text('0123456789.,;-"eE \n\0/:TZ', max_size=60),
    st.sampled_from([(Tide, "utc,tide_m"), (read_cores, "ping,depth_m,vp")]),
)
def test_no_table_crashes_its_reader(tmp_path, junk, reader):
    (tmp_path / "a.csv").write_text(f"{reader[1]}\n{junk}")
    try:
        assert reader[0](tmp_path / "a.csv")
    except towline.BadInput as error:
        assert "a.csv" in str(error)


def test_each_class_is_found_at_its_published_values_and_none_is_forced():
    assert [sediment_class(density, 10, ratio, 0.003) for density, ratio in CLASSES.values()] == list(CLASSES)
    # Limestone, gassy mud, and an estimate that spans the table.
    assert {
        sediment_class(*each) for each in ((2400, 20, 2.0, 0.01), (1400, 20, 0.6, 0.01), (1800, 400, 1.1, 0.01))
    } == {None}


def test_the_report_stands_alone_and_lays_cores_against_the_estimates(results):
    row = rows(results)[12]
    speed, sigma = row["values"]["layer1_vp_m_s"], row["sigma"]["layer1_vp_m_s"]
    (results / "cores.csv").write_text(
        "Core;Lat;Lon;Depth (m);Vp (m/s);Density (g/cm³);Description\n"
        f"<script>$x^{{$;{row['latitude_deg'] + 1e-4};{row['longitude_deg']};1;{speed - 2 * sigma - 5};1,55;<b>mud\n"
        f";;;2;{speed - 2 * sigma + 5};;\nFar;10;10;1;1600;;\n",
        encoding="utf-8",
    )
    rewritten(results, lambda row: {"events": [{"kind": "mark", "text": "</td><script>"}] * (row["ping"] == 3)})
    status, printed = called("report", results, "--cores", results / "cores.csv")
    assert (status, "not drawn: 'Far'" in printed) == (0, True)
    page = (results / "report.html").read_text(encoding="utf-8")
    assert re.search(r"<td>12</td><td>11 m</td><td>Layer 1: sound speed \(m/s\)</td>.{10,60}<td>\+2\.0</td>", page)
    assert "<td>1550 (1)</td>" in page
    assert (page.count("<figure>"), page.count('src="data:image/svg+xml')) == (8, 8)
    assert not re.search(r"<script|<b>|<link|href=|src=\"http", page)
