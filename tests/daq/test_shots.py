"""What a file's traces mean, where they were, and the other ways in."""

import numpy as np
import obspy
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import hilbert

import towline as api
from streaming.errors import BadInput
from streaming.messages import Ping
from tests.daq.test_formats import by_segyio, patched
from tests.support import called, finished, refused, rows, started, towline, wait_until
from towline.config.schema import Config
from towline.wiring import inputs

TIME = np.arange(400)
ECHOES = np.array([np.exp(-(((TIME - 120 - k / 4) / 6) ** 2)) * np.cos(1.1 * (TIME - 120 - k / 4)) for k in range(40)])
ECHOES = 1000 * ECHOES + np.random.default_rng(0).normal(0, 5, ECHOES.shape)


def pings_of(path):
    source = inputs.open_source(path, Config())
    try:
        return [each for some in iter(source.read, None) for each in some if isinstance(each, Ping)]
    finally:
        source.close()


def raw(pings):
    return np.concatenate([ping.traces["raw"] for ping in pings])


def test_auxiliary_traces_are_left_out_wherever_they_stand(tmp_path):
    codes = [4, 1, 1, 9, 1]  # a time break and a signature among the hydrophones
    path = by_segyio(
        tmp_path / "a.sgy", ECHOES, headers=lambda i: {9: i // 5 + 1, 13: i % 5 + 1, 29: codes[i % 5], 37: 5 * (i % 5)}
    )
    pings = pings_of(path)
    assert pings[0].offsets_m.tolist() == [5, 10, 20]
    np.testing.assert_allclose(raw(pings), ECHOES[np.tile(codes, 8) == 1], rtol=1e-6)


def test_the_real_part_is_taken_from_three_traces_of_one_ping(tmp_path):
    analytic = hilbert(ECHOES)
    parts = np.stack([np.abs(analytic), analytic.imag, analytic.real], 1).reshape(-1, len(TIME))
    path = by_segyio(tmp_path / "a.sgy", parts, headers=lambda i: {9: i // 3 + 1, 13: i % 3})
    np.testing.assert_allclose(raw(pings_of(path)), ECHOES, atol=0.01)


def test_the_weighting_factor_is_applied(tmp_path):
    path = by_segyio(
        tmp_path / "a.sgy", np.rint(ECHOES) * 2 ** (np.arange(40) % 3)[:, None], 2, headers=lambda i: {169: i % 3}
    )
    np.testing.assert_allclose(raw(pings_of(path)), np.rint(ECHOES))


def test_unsigned_samples_under_a_signed_code_are_unwrapped(tmp_path):
    envelopes = (50 * np.abs(hilbert(ECHOES))).astype(np.uint16)
    pings = pings_of(by_segyio(tmp_path / "a.sgy", envelopes.view(np.int16), code=3))
    assert pings[0].kind == "envelope" and np.array_equal(raw(pings), envelopes)


def test_offsets_and_depths_come_from_coordinates_and_elevations_in_feet(tmp_path):
    def headers(i):
        return {71: -10, 69: -10, 73: 50_000 + 20 * i, 77: 9000, 81: 49_700 + 20 * i, 85: 9000, 49: 50, 41: -100}

    ping = pings_of(patched(by_segyio(tmp_path / "a.sgy", ECHOES, headers=headers), (3255, ">h", 2)))[10]
    found = [ping.offsets_m[0], ping.source_depth_m, ping.receiver_depths_m[0], ping.along_track_m]
    assert found == pytest.approx(0.3048 * np.array([30, 5, 10, 20]), abs=0.01)


def test_a_spike_in_the_positions_adds_no_distance(tmp_path):
    path = by_segyio(
        tmp_path / "a.sgy", ECHOES, headers=lambda i: {73: 500_000 + 2 * i + 900 * (i == 25), 77: 4_000_000}
    )
    assert pings_of(path)[-1].along_track_m == pytest.approx(78, abs=1)


def test_a_folder_is_one_line_in_natural_order(tmp_path):
    for number, part in ((9, slice(0, 15)), (10, slice(15, 40))):
        by_segyio(tmp_path / f"line{number}.sgy", ECHOES[part])
    np.testing.assert_allclose(raw(pings_of(tmp_path)), ECHOES, rtol=1e-6)


def test_a_makers_format_is_refused_by_name(tmp_path):
    (tmp_path / "a.jsf").write_bytes(b"\x01\x16" + bytes(5000))
    assert "JSF" in refused("replay", tmp_path / "a.jsf", "--out", tmp_path / "out")


def test_a_growing_file_is_followed_to_the_results_of_a_replay(tmp_path):
    whole, growing = by_segyio(tmp_path / "whole.sgy", np.tile(ECHOES, (2, 1))).read_bytes(), tmp_path / "growing.sgy"
    growing.write_bytes(whole[: len(whole) * 3 // 4 + 7])
    with started("replay", growing, "--follow", "--out", tmp_path / "live") as run:
        wait_until(lambda: rows(tmp_path / "live") or run.poll() is not None)
        with growing.open("ab") as file:
            file.write(whole[growing.stat().st_size :])
        assert called("control", tmp_path / "live", "stop")[0] == 0
        finished(run)
    assert towline("replay", growing, "--out", tmp_path / "later").returncode == 0
    assert len(rows(tmp_path / "live")) == 80
    assert rows(tmp_path / "live") == rows(tmp_path / "later")


@pytest.mark.parametrize("name", ["3stomp", "sercel"])
def test_seg_d_matches_its_reference_decoding(shared, name):
    stem = shared / "real/seismographs" / f"segd-8058-{name}"
    ours, theirs = api.read(f"{stem}.segd"), obspy.read(f"{stem}-reference.su", "SU", byteorder=">")
    np.testing.assert_array_equal(ours.data, [trace.data for trace in theirs])
    assert ours.sample_rate_hz == 1000


def test_seg_2_matches_its_reference_decoding(shared):
    found = api.read(shared / "real/seismographs/seg2-geometrics-329.dat")
    assert (found.data.shape, found.sample_rate_hz) == ((3, 4096), 16_000)
    assert np.abs(found.data.astype(float)).sum() == pytest.approx(8061615.75)


@pytest.mark.parametrize("name", ["segd-8058-3stomp.segd", "seg2-geometrics-329.dat"])
@given(changes=st.lists(st.tuples(st.integers(0, 1200), st.integers(0, 255)), min_size=1, max_size=6))
def test_a_damaged_seismograph_file_is_read_or_refused_by_name(shared, tmp_path_factory, name, changes):
    content, path = (
        bytearray((shared / "real/seismographs" / name).read_bytes()),
        tmp_path_factory.mktemp("file") / name,
    )
    for at, value in changes:
        content[at] = value
    path.write_bytes(content)
    try:
        found = name * (api.read(path).data.ndim == 2)
    except BadInput as error:
        found = str(error)
    assert name in found


def test_neighbouring_envelopes_that_are_much_alike_are_not_the_parts_of_one_ping(tmp_path):
    envelopes = np.minimum(np.abs(hilbert(ECHOES)) + 300, 900)
    assert len(pings_of(by_segyio(tmp_path / "a.sgy", envelopes))) == len(ECHOES)


@pytest.mark.parametrize("envelope", [False, True])
@pytest.mark.parametrize("stated", [None, [[30, 0.009]], []], ids=["found", "stated", "denied"])
def test_depth_runs_on_through_a_window_that_moves_with_no_delay_in_the_headers(tmp_path, envelope, stated):
    peak = 300 + np.arange(60) / 4 - 180 * (np.arange(60) >= 30)
    lag = TIME - peak[:, None]
    traces = np.exp(-((lag / 4) ** 2)) * np.cos(1.1 * lag) + np.random.default_rng(1).normal(0, 0.01, lag.shape)
    recording = api.read(by_segyio(tmp_path / "a.sgy", np.abs(hilbert(traces)) if envelope else traces))
    told = {"sample_interval_us": 50} | ({} if stated is None else {"window_shifts": stated})
    with pytest.warns(UserWarning):
        pings = api.process(recording, {"input": told})
    shift_s = 0.009 * (np.arange(60) >= 30) * (stated != [])
    assert [ping.number for ping in pings if "window_step" in ping.flags] == [30] * (stated != [])
    np.testing.assert_allclose([ping.window_shift_s for ping in pings], shift_s, atol=2e-4)
    for key, true, tolerance in (
        ("seabed_time_s", peak * 50e-6, 3e-4),
        ("water_depth_m", 750 * (peak * 50e-6 + shift_s), 0.3),
    ):
        found = np.array([ping.estimate.values[key] for ping in pings], float)
        assert np.mean(np.abs(found - true) < tolerance) > 0.9
    assert {ping.delay_s for ping in pings} == {0}
