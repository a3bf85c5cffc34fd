from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from processors.matched_filter import StreamFilter, StreamSettings
from processors.survey import Survey
from streaming.errors import BadInput
from streaming.messages import Block, Event, Ping
from streaming.stage import run_stages
from tests.processors import lines
from tests.support import case_b, merged, process, simulate, small, survey
from towline.wiring.chain import Stream

RATE_HZ = 5000.0
TABLE = {
    "source": {
        "start_hz": 200,
        "stop_hz": 1000,
        "duration_s": 0.3,
        "interval_s": 0.4,
        "record_s": 0.25,
        "depth_m": 15.0,
    },
    "array": {"channels": 2, "first_offset_m": 10.0, "spacing_m": 2.0, "depth_m": 10.0, "reference_channel": 3},
    "water": {"speed_m_s": 1475},
}
DIRECT_S = np.hypot([10, 12], 5) / 1475
CHIRP = signal.chirp(np.arange(1500) / RATE_HZ, 200, 0.3, 1000, phi=-90) * signal.windows.tukey(1500, 0.1)


def recording(emissions, samples=9000):
    """Two hydrophones and the reference. The echo at 0.2 s runs on into the next emission."""
    delays = np.array([[*DIRECT_S, 0], [0.2, 0.201, 0]]) * RATE_HZ
    turns = -2j * np.pi * np.fft.rfftfreq(4 * samples)
    spectra = sum(
        np.array(size)[:, None] * np.exp(turns * (at + delay[:, None]))
        for at in emissions
        for size, delay in zip(([0.4, 0.35, 0.5], [0.05, 0.05, 0]), delays, strict=True)
    )
    clean = np.fft.irfft(spectra * np.fft.rfft(CHIRP, 4 * samples))[:, :samples]
    return (clean + 1e-3 * np.random.default_rng(0).standard_normal(clean.shape)).astype(np.float32)


def filtered(samples, cuts=(), table=TABLE):
    edges = [0, *sorted(set(cuts)), samples.shape[1]]
    blocks = [Block("array", a, RATE_HZ, None, samples[:, a:b]) for a, b in pairwise(edges)]
    return process(table, blocks, Stream("test.wav", RATE_HZ, (len(samples),)), "matched_filter")


def test_a_ping_is_a_window_on_the_continuous_correlation():
    samples = recording([300, 2300, 4300])
    whole = signal.oaconvolve(samples[:2].astype(float), CHIRP[None, ::-1], axes=1)[:, 1499:] / np.sum(CHIRP**2)
    pings = filtered(samples)[0]
    assert len(pings) == 3
    for ping, at in zip(pings, (300, 2300, 4300), strict=True):
        np.testing.assert_allclose(ping.traces["matched"], whole[:, at : at + 1250], atol=1e-3)


@settings(max_examples=15)
@given(st.lists(st.integers(1, 8999), max_size=60))
def test_the_output_is_the_same_whatever_the_blocks(cuts):
    samples = recording([300.3, 2300.7, 4301.1, 6301.5])
    (whole, _), (pieces, _) = filtered(samples), filtered(samples, cuts)
    assert len(pieces) == 4
    for one, other in zip(whole, pieces, strict=True):
        assert np.array_equal(one.traces["matched"], other.traces["matched"])
        assert (one.flags, one.shot.emission_sample) == (other.flags, other.shot.emission_sample)


@settings(max_examples=15)
@given(st.floats(0, 2000), st.booleans(), st.sampled_from([1, -1]))
def test_time_zero_is_found_to_a_fiftieth_of_a_sample(first, reference, sign):
    emissions = first + np.arange(3) * 2000.37
    samples = sign * recording(emissions)
    table = TABLE if reference else merged(TABLE, {"array": {"reference_channel": None}})
    pings = filtered(samples if reference else samples[:2], table=table)[0]
    np.testing.assert_allclose([ping.shot.emission_sample for ping in pings], emissions, atol=0.02)


def test_raw_tones_are_the_response_of_the_water_with_its_phase_from_the_emission():
    tones_hz, offsets_m = np.array([400.0, 633.3]), np.array([10.0, 12.0])
    wiring = StreamSettings("array", "test", RATE_HZ, CHIRP, 1.0, 0.25, 0.0, (0, 1), offsets_m, reference_channel=2)
    stage = StreamFilter([replace(wiring, scales=np.array([1.0, 2.0]))], Survey(raw_hz=tuple(tones_hz)))
    ping = next(stage.process(Block("array", 0, RATE_HZ, None, recording([300.37]))))
    echoes = (([0.4, 0.35], DIRECT_S), ([0.05, 0.05], np.array([0.2, 0.201])))
    exact = sum(np.multiply(size, [1, 2]) * np.exp(-2j * np.pi * tones_hz[:, None] * at_s) for size, at_s in echoes)
    np.testing.assert_allclose(ping.raw_tones, exact.T, atol=0.01)


def test_a_spike_is_taken_out_wherever_it_falls_and_stays_in_the_raw_traces():
    clean = recording([300.2])
    whole = filtered(clean)[0][0]
    for at in range(2300, 2500, 23):
        spiked = clean.copy()
        spiked[1, [at - 1200, at]] += 0.3
        (ping,), notes = filtered(spiked)
        assert notes["spikes"].text.startswith("2 spikes")
        np.testing.assert_allclose(ping.traces["matched"], whole.traces["matched"], atol=1e-5)
        assert ping.traces["raw"][1, at - 1500] == spiked[1, at - 1200]


def test_a_trigger_channel_gives_time_zero():
    blocks, stream, truth = simulate(table := small(5, array={"reference_channel": None, "trigger_channel": 7}))
    pings = process(table, blocks, stream, "matched_filter")[0]
    np.testing.assert_allclose(
        [ping.shot.emission_sample for ping in pings], np.array(truth["emission_s"]) * 5000, atol=0.1
    )


def test_pings_cut_by_the_ends_or_missing_are_reported():
    pings, notes = filtered(recording([200, 2200, 6200, 8700], 12000)[:, 600:9000])
    assert [round(ping.shot.emission_sample) for ping in pings] == [1600, 5600]
    assert {"incomplete_ping", "missed_pings"} <= set(notes)


def test_timing_locks_again_after_samples_vanish_unannounced():
    samples = np.delete(recording([300, 2300, 4300, 6300]), np.s_[3500:3637], axis=1)
    pings = filtered(samples)[0]
    assert ["broken_pulse" in ping.flags for ping in pings] == [False, True, False, False]
    np.testing.assert_allclose([ping.shot.emission_sample for ping in pings[2:]], [4163, 6163], atol=0.02)


def test_a_soft_start_after_a_mute_is_timed_from_its_first_faint_ping():
    samples = recording([300, 2300], 12000)[:2] + 0.03 * recording([6300, 8300], 12000)[:2]
    block = Block("array", 0, RATE_HZ, None, samples, (Event(4000, "mute"), Event(5000, "unmute")))
    table = merged(TABLE, {"array": {"reference_channel": None}})
    pings, notes = process(table, [block], Stream("test.wav", RATE_HZ, (2,)), "matched_filter")
    assert ([round(ping.shot.emission_sample) for ping in pings], notes) == ([300, 2300, 6300, 8300], {})


def test_a_block_that_never_came_is_a_gap():
    samples = recording([300, 2300, 4300])
    blocks = [Block("array", a, RATE_HZ, None, samples[:, a:b]) for a, b in ((0, 3400), (3500, 9000))]
    pings, notes = process(TABLE, blocks, Stream("test.wav", RATE_HZ, (3,)), "matched_filter")
    assert notes["gap"].detail["samples"] == 100
    assert ["gap" in ping.flags for ping in pings] == [False, True, False]


@pytest.mark.parametrize("wrong", [{"duration_s": 0.25}, {"start_hz": 1000, "stop_hz": 200}, {"stop_hz": 1500}])
def test_another_pulse_than_the_configs_is_bad_input(wrong):
    with pytest.raises(BadInput, match=r"test.wav.*start_hz"):
        filtered(recording([300, 2300]), table=merged(TABLE, {"source": wrong}))


def test_a_stream_shorter_than_one_ping_is_told_so():
    with pytest.raises(BadInput, match=r"test.wav: ends after 0.02 s.*Record for longer"):
        filtered(recording([300])[:, :100])


def test_a_window_may_open_after_the_next_emission():
    deep = case_b(
        8,
        source={"delay_s": 1.3, "record_s": 0.2, "duration_s": 0.3},
        simulation={"water_depth_m": 1020.0, "snr_db": 10},
    )
    pings, _, truth = survey(deep, until="suppression")
    np.testing.assert_allclose([ping.picks[0].time_s for ping in pings], truth["seabed_s"], atol=2e-4)


@pytest.mark.parametrize("wired", [[1], [15], [4, 5], [2, 9, 14], [10, 11, 12, 13, 14, 15]])
def test_reversed_hydrophones_are_found_alone_or_as_a_section(wired):
    pings = survey(case_b(2, simulation={"faults": {"reversed_channels": wired}}), until="matched_filter")[0]
    assert [channel + 1 for channel in pings[0].reversed] == wired


def test_the_channel_map_and_gains_are_applied():
    plain = survey(small(4), until="matched_filter")[0]
    wired = survey(
        small(4, array={"inputs": [7, 6, 5, 4, 3, 2], "reference_channel": 1, "gain_db": [0, 0, -12, 0, 0, 0]}),
        until="matched_filter",
    )[0]
    np.testing.assert_allclose(wired[2].traces["matched"], plain[2].traces["matched"], atol=1e-4)
    assert np.abs(wired[2].traces["raw"][2]).max() < 0.3 * np.abs(plain[2].traces["raw"][2]).max()


def test_traces_that_are_already_compressed_are_not_filtered_again():
    raw = lines.as_pings(lines.traces([(np.full(20, 0.01), 1.0)]) + lines.noise(20, 0.05))
    once = process(lines.PROFILER, raw, until="matched_filter")[0]
    again, notes = process(
        lines.PROFILER,
        [replace(p, traces={"raw": q.traces["matched"]}) for p, q in zip(raw, once, strict=True)],
        until="matched_filter",
    )
    assert (once[0].kind, again[0].kind) == ("raw", "compressed")
    assert "already_compressed" in notes
    np.testing.assert_array_equal(again[3].traces["matched"], once[3].traces["matched"])


def test_an_impulsive_stream_keeps_its_whole_band_with_time_zero_on_a_sample():
    def ricker(at):
        phase = (np.pi * 600 / RATE_HZ * (np.arange(6000) - at)) ** 2
        return (1 - 2 * phase) * np.exp(-phase)

    echoes = [sum(size * ricker(300.4 + 2000 * k + late) for k in range(3)) for size, late in ((0.3, 200), (0.5, 0))]
    samples = np.array([echoes[0], *echoes]) + 1e-5 * np.random.default_rng(0).standard_normal((3, 6000))
    table = merged(TABLE, {"source": {"pulse": "none", "duration_s": None, "start_hz": 300, "stop_hz": 700}})
    pings = filtered(samples.astype(np.float32), table=table)[0]
    assert len(pings) == 3
    np.testing.assert_allclose(pings[1].traces["matched"][0], 0.3 * ricker(200)[:1250], atol=2e-3)


def test_hum_in_the_band_is_taken_off_the_traces():
    clean = recording([300.2, 2300.2, 4300.2])
    hummed = clean + np.float32([[0.05], [0.03], [0]]) * np.sin(2 * np.pi * 450 / RATE_HZ * np.arange(9000))
    (pings, notes), quiet = filtered(hummed.astype(np.float32)), filtered(clean)[0]
    tone = np.abs(np.fft.rfft(CHIRP, 5000)[450]) / np.sum(CHIRP**2) * 0.05
    assert "450" in notes["hum_in_band"].text
    assert np.abs(pings[2].traces["matched"] - quiet[2].traces["matched"]).max() < 0.2 * tone


def test_two_streamers_are_joined_and_a_missing_one_reads_as_dead():
    samples = recording([300.2, 2300.2, 4300.2])
    first = StreamSettings("a", "test", RATE_HZ, CHIRP, 0.4, 0.25, 0.0, (0, 1), np.array([10.0, 12.0]), None, 2)
    stage = StreamFilter([first, replace(first, stream="b")], Survey(raw_hz=(400.0,)))
    blocks = [Block("a", 0, RATE_HZ, None, samples), Block("b", 0, RATE_HZ, None, samples[:, :4200])]
    whole, _, lacking = (ping for ping in run_stages([stage], blocks) if isinstance(ping, Ping))
    for values in (whole.traces["raw"], whole.traces["matched"], whole.raw_tones):
        np.testing.assert_allclose(values[2:], values[:2], atol=1e-6)
    assert (whole.dead, lacking.dead, lacking.flags) == ((), (2, 3), ("streamer_missing",))
