"""Tables of cores and tides as people keep them: the clean file's result, or a message that names the cause."""

from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streaming.errors import BadInput
from towline.products.cores import read_cores
from towline.products.tides import Tide

HEAD = "core,along_track_m,depth_m,density_kg_m3,description\n"
ROWS = "A,1000,0.5,1500,mud\nB,1200,0.5,1600,sand\n"


def written(folder, text):
    (folder / "table.csv").write_text(text, encoding="utf-8")
    return folder / "table.csv"


@pytest.mark.parametrize(
    "text",
    [
        HEAD + ROWS.replace("A,", "#1,").replace("B,", "#2,"),
        HEAD + "# taken, in May, by gravity, corer\n" + ROWS,
        HEAD + ROWS + "Total,2200,1.0,3100,\n",
        HEAD + ",m,m,kg/m³,\n" + ROWS,
        HEAD + ROWS.replace("mud", '"mud,\nwith shells"'),
    ],
)
def test_cores_are_read_as_from_the_clean_file(tmp_path, text):
    cores = read_cores(written(tmp_path, text))
    found = [(core.place["along_track_m"], core.samples[0].values["density_kg_m3"]) for core in cores]
    assert found == [(1000, 1500), (1200, 1600)]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            (HEAD + ROWS).replace(",", "\t").replace("1000", "1,000"),
            "line 2: along_track_m = '1,000' could be read in two",
        ),
        (HEAD + ROWS.replace("mud", '"mud'), "line 2: has a quote that is left open"),
        (HEAD + ROWS.replace("mud", '"mud').replace("sand", 'sand"'), "line 2: has a quote that is left open"),
    ],
)
def test_what_is_ambiguous_is_named(tmp_path, text, words):
    with pytest.raises(BadInput, match=words):
        read_cores(written(tmp_path, text))


def test_a_core_may_begin_a_little_above_the_seabed(tmp_path):
    text = "core,ping,top_m,base_m,density_kg_m3\nA,3,-0.04,0.2,1500\n"
    assert read_cores(written(tmp_path, text))[0].samples[0].depth_m == pytest.approx(0.08)


@pytest.mark.parametrize(
    "text",
    [
        "date,time,zone,tide_m\n2024-05-01,11:50,UTC+2,1\n2024-05-02,02:00,UTC+2,2\n",
        "date,time,tide_m\nyyyy-mm-dd,hh:mm,m\n2024-05-01,09.50,1\n2024-05-01,24:00,2\n",
        "utc,tide_m\n2024-05-01T09:50,1\n2024-05-01T24:00:00Z,2\n",
    ],
)
def test_tides_are_read_as_from_the_clean_file(tmp_path, text):
    times = datetime(2024, 5, 1, 9, 50, tzinfo=UTC), datetime(2024, 5, 2, tzinfo=UTC)
    assert Tide(written(tmp_path, text)).times_s.tolist() == [time.timestamp() for time in times]


def test_a_zone_with_several_meanings_is_refused(tmp_path):
    with pytest.raises(BadInput, match="zone = 'IST'"):
        Tide(written(tmp_path, "time,zone,tide_m\n2024-05-01 09:50,IST,1\n2024-05-01 10:50,IST,2\n"))


@given(st.integers(0, len(HEAD + ROWS)), st.text('",;\t\n#-.0123456789 Tm', max_size=8))
def test_a_damaged_table_is_read_or_refused_by_name(tmp_path_factory, at, junk):
    path = written(tmp_path_factory.mktemp("table"), (HEAD + ROWS)[:at] + junk + (HEAD + ROWS)[at:])
    try:
        found = str(path) * bool(read_cores(path))
    except BadInput as error:
        found = str(error)
    assert str(path) in found
