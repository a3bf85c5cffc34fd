"""`towline.__all__`, `towline info` and `towline init`."""

import json
import tomllib
from dataclasses import replace

import numpy as np
import pytest
import soundfile

import towline
from tests.daq.test_formats import by_segyio, ramp
from tests.support import called, refused, rows, simulate, small
from towline.config.loading import load_config

pytestmark = pytest.mark.xdist_group("sailed")


class Loudest:
    def process(self, ping):
        yield ping.with_traces("loudest", np.abs(ping.traces["primaries"]).max(axis=1, keepdims=True))


def test_the_chain_on_arrays_gives_a_runs_estimates_and_takes_our_own_stage(sailed):
    table = small(stage=[{"name": "loudest", "factory": f"{__name__}:Loudest"}])
    pings = towline.process(towline.read(sailed).data, table, sample_rate_hz=5000)
    assert [ping.number for ping in pings] == list(range(24))
    for name, value in rows(sailed)[10]["values"].items():
        assert pings[10].estimate.values[name] == (value and pytest.approx(value, rel=1e-3, abs=1e-3)), name
    assert (pings[0].traces["loudest"].shape, pings[0].sampling) == ((6, 1), None)


def test_traces_that_are_already_cut_need_no_config(sailed):
    line = towline.read(sailed / "matched.sgy")
    line = replace(line, data=line.data[: 8 * 6])
    with pytest.warns(UserWarning, match="only depth"):
        pings = towline.process(line)
    with pytest.warns(UserWarning, match="only depth"):
        alone = towline.process(line.data[::6, None], sample_rate_hz=line.sample_rate_hz)
    assert (len(pings), pings[0].offsets_m.tolist()) == (8, pytest.approx([10, 15, 20, 25, 30, 35], abs=0.05))
    assert [ping.number for ping in alone] == list(range(8))


@pytest.mark.parametrize(
    ("data", "rate_hz", "words"),
    [
        (np.zeros((7, 9000)), None, "sample_rate_hz"),
        (np.zeros((9000, 7)), 5000, "Transpose"),
        (np.zeros((3, 9000)), 5000, "needs 7 inputs"),
        (np.zeros(9000), 5000, "shape"),
        (np.zeros((4, 2, 900)), 5000, "6 hydrophones"),
        (np.full((7, 9000), np.nan), 5000, "NaN"),
    ],
)
def test_arrays_that_do_not_fit_are_refused(data, rate_hz, words):
    with pytest.raises(towline.BadInput, match=words):
        towline.process(data, small(), sample_rate_hz=rate_hz)


def test_subscribing_to_no_run_says_so(sailed):
    with pytest.raises(towline.BadInput, match="no run is going on"):
        towline.subscribe(sailed, wait_s=0)


def test_info_says_what_a_file_holds(sailed, tmp_path):
    def headers(i):
        return {9: i // 3, 37: 10 + 5 * (i % 3), 109: i, 71: -100, 73: 100 * i + 100, 77: 5000}

    path = by_segyio(tmp_path / "a.sgy", ramp(9), 3, "little", headers)
    facts = json.loads(called("info", path, "--json")[1])
    expected = {"byte_order": "little", "sample_format": "int16", "pings": 3, "channels": 3, "offset_m": [10, 20]}
    assert facts.items() >= (expected | {"delay_s": [0, 0.008], "easting_m": [1, 9], "sample_rate_hz": 4000}).items()
    assert "sample_interval_us    250\n" in called("info", path)[1]
    assert json.loads(called("info", sailed, "--json")[1]).items() >= {"pings": 24, "channels": 7}.items()
    (tmp_path / "notes.txt").write_text("nothing to see\n" * 500)
    assert "notes.txt: not a SEG-Y" in refused("info", tmp_path / "notes.txt")

    assert called("init", path, "--out", tmp_path / "a.toml")[0] == 0
    assert load_config(tmp_path / "a.toml").offsets_m() == (10, 15, 20)
    assert "Choose another --out" in refused("init", "demo", "--out", tmp_path / "a.toml")
    assert "case-b" in refused("init", "case-z")


@pytest.mark.parametrize(("start_hz", "stop_hz", "reference"), [(200, 1000, 7), (1234, 321, 1), (200, 1000, None)])
def test_init_measures_the_source_in_a_recording(tmp_path, start_hz, stop_hz, reference):
    table = small(10, source={"start_hz": start_hz, "stop_hz": stop_hz}, array={"reference_channel": reference})
    blocks, stream, _ = simulate(table)
    soundfile.write(tmp_path / "a.wav", np.hstack([block.samples for block in blocks]).T, int(stream.rate_hz))
    assert "marked EDIT" in called("init", tmp_path / "a.wav", "--out", tmp_path / "a.toml")[1]
    config = load_config(tmp_path / "a.toml")
    assert (config.source.interval_s, config.array.channels, config.array.reference_channel) == (0.25, 6, reference)
    if reference:
        found = [getattr(config.source, key) for key in ("start_hz", "stop_hz", "duration_s", "taper")]
        assert found[:3] == pytest.approx([start_hz, stop_hz, 0.08], rel=0.015)
        assert found[3] == pytest.approx(0.3, abs=0.03)
    assert config.inversion.layers == "auto"


def test_every_field_file_is_described_and_gets_a_config_that_loads(shared, tmp_path):
    for index, entry in enumerate(tomllib.loads((shared / "real/manifest.toml").read_text())["file"]):
        if entry["kind"] != "navigation" and not entry["path"].endswith(".npy"):
            facts = json.loads(called("info", shared / "real" / entry["path"], "--json")[1])
            assert facts["samples"] == entry["samples"]
            if "traces" in entry:
                assert all(facts[key] == entry[key] for key in ("traces", "byte_order", "sample_format")), entry["path"]
            assert called("init", shared / "real" / entry["path"], "--out", tmp_path / f"{index}.toml")[0] == 0
            load_config(tmp_path / f"{index}.toml")
