"""The edits file, and a run's results with it applied."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streaming.errors import BadInput
from tests.towline.products.sites import write_line
from towline.output.results import Results
from towline.products.edits import Draw, Edits, Erase, Remove, Rename, parse_edit, read_edits
from towline.products.horizons import Picks, named_horizons
from towline.products.interpreted import Interpreted


@pytest.fixture
def line(tmp_path):
    return write_line(tmp_path / "line", np.arange(0, 600, 2), 0)


def times_s(results, name):
    picks = results.named_picks(list(range(len(results))))
    return np.array([next((pick.time_s for pick in each if pick.name == name), np.nan) for each in picks])


def test_a_name_survives_a_replay_that_renumbers_splits_and_moves_its_horizon(line):
    Interpreted(line).adopt(" Base  of mud", 1)
    assert len((line / "edits.json").read_text()) < 600
    before = times_s(Interpreted(line), "Base of mud")
    assert before.tolist() == [picks[1][1] for picks in Results(line).picks(list(range(300)))]
    (line / "horizons.csv").write_text(
        "ping,horizon,time_s,kind\n"
        + "".join(f"{n},1,{t - 0.002},primary\n{n},{5 + n // 100},{t + 5e-5},primary\n" for n, t in enumerate(before))
    )
    assert times_s(Interpreted(line), "Base of mud") == pytest.approx(before + 5e-5)


def test_drawing_and_erasing_the_seabed_change_its_depth_mark_it_and_can_be_undone(line):
    stored = {path: path.read_bytes() for path in line.iterdir()}
    results = Interpreted(line)
    automatic = list(results.rows())
    results.add(Draw(horizon="Seabed", pings=[10, 20, 21, 22], times_s=[0.02, 0.03, None, 0.024]))
    results.add(Erase(horizon="seabed", first_ping=19, last_ping=20))
    rows = list(Interpreted(line).rows())
    assert [row["ping"] for row in rows if "edited" in row["flags"]] == [*range(10, 21), 22]
    assert [rows[n]["values"]["water_depth_m"] for n in (10, 15, 19, 22)] == [15, 18.75, None, 18]
    assert rows[21] == automatic[21]
    assert [[kind for _, _, kind in picks] for picks in results.picks([15, 19])] == [["seabed", "primary"], ["primary"]]
    assert isinstance(results.undo(), Erase)
    assert results.row(19)["values"]["water_depth_m"] == 21.75
    assert results.undo() and not results.undo()
    assert list(Interpreted(line).rows()) == automatic
    assert {path: path.read_bytes() for path in stored} == stored


def test_a_horizon_is_renamed_and_removed_and_a_refused_edit_changes_nothing(line):
    results = Interpreted(line)
    results.adopt("a", 1)
    results.add(Rename(horizon="a", to="b"))
    for edit in (Rename(horizon="seabed", to="c"), Rename(horizon="b", to="SEABED"), Remove(horizon="a")):
        with pytest.raises(BadInput):
            results.add(edit)
    assert Interpreted(line).names == ["seabed", "b"]
    results.add(Remove(horizon="b"))
    assert [(pick.number, pick.name) for pick in results.named_picks([3])[0]] == [(0, "seabed"), (1, None)]
    assert "20000 Hz" in results.edits.staleness({"input": {"sample_rate_hz": 2000}})
    assert results.edits.staleness(results.summary) is None


@pytest.mark.parametrize(
    ("written", "said"),
    [
        ("{", "damaged"),
        ("[]", "damaged"),
        ('{"version": 2}', "Upgrade"),
        (json.dumps({"version": 1, "edits": [{"action": "draw", "horizon": "a", "pings": [1]}]}), "times_s"),
    ],
)
def test_a_bad_file_is_named(tmp_path, written, said):
    (tmp_path / "edits.json").write_text(written)
    with pytest.raises(BadInput, match=rf"edits\.json.*{said}"):
        read_edits(tmp_path)


@given(
    st.lists(st.tuples(st.sampled_from(["draw", "erase"]), st.integers(0, 30), st.integers(1, 9))), st.integers(1, 7)
)
def test_the_last_edit_of_a_ping_holds_whichever_pings_are_asked_for(steps, stride):
    made, expected = [], np.full(40, 0.05)
    for place, (action, first, count) in enumerate(steps):
        time_s = place / 100 if action == "draw" else np.nan
        expected[first : first + count + 1] = time_s
        spans = {"draw": {"pings": [first, first + count], "times_s": [time_s] * 2}}
        span = spans.get(action, {"first_ping": first, "last_ping": first + count})
        made.append(parse_edit({"action": action, "horizon": "seabed", **span}))
    pings = np.arange(0, 40, stride)
    found = named_horizons(Edits(tuple(made)), pings, Picks.of([[(0, 0.05, "seabed")]] * len(pings)))["seabed"]
    np.testing.assert_allclose(found.time_s, expected[pings])
