import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from processors.aperture import Aperture
from processors.ctn.beam import sum_hydrophones
from processors.frames import baseband_of, frame_of
from streaming.messages import Ping
from tests.processors.lines import PROFILER, RATE_HZ, as_pings, decibels, near, noise, section, traces
from tests.support import case_b, merged, process, survey
from towline.config.loading import parse_config
from towline.wiring.settings import survey_of

COUNT = 120
PING = np.arange(COUNT)
INNER = ((PING >= 10) & (PING < COUNT - 10))[:, None]


def stacked(rows, size=10, **options):
    return process(merged(PROFILER, {"ctn": {"pings": size}}), as_pings(rows, **options), until="ctn")[0]


def gain_db(times_s, size=10, rms=1.2, **options):
    """How much nearer to the noise-free echoes CTN brings each reflector. Any distortion counts as noise."""
    clean = traces([(each, 1.0) for each in times_s])
    ideal = section(stacked(clean, size, **options), "matched")
    draws = [stacked(clean + noise(COUNT, rms, seed), size, **options) for seed in range(16)]
    before, after = (np.array([section(pings, name) - ideal for pings in draws]) for name in ("matched", "ctn"))
    return [decibels(before[:, near(each, 3e-4) & INNER], after[:, near(each, 3e-4) & INNER]) for each in times_s]


@pytest.mark.parametrize("size", [5, 10, 16])
def test_gain_is_within_a_decibel_of_ten_lg_n_on_opposite_dips(size):
    gains = gain_db([0.008 + 31e-6 * PING, 0.028 - 47e-6 * PING], size)
    print(f"gains of {gains[0]:.1f} and {gains[1]:.1f} dB")
    np.testing.assert_allclose(gains, 10 * np.log10(size), atol=1)


def test_heave_of_a_whole_wavelength_is_aligned_first():
    heave_s = 1.3e-4 * np.sin(2 * np.pi * PING / 7.3)
    times_s = [0.008 + 20e-6 * PING + heave_s, 0.028 - 20e-6 * PING + heave_s]
    pings = stacked(traces([(each, 1.0) for each in times_s]) + noise(COUNT, 0.5))
    before, after = section(pings, "matched"), section(pings, "ctn")
    assert all(abs(decibels(after[near(each)], before[near(each)])) < 0.3 for each in times_s)
    assert decibels(after[10:-10, 700:900], before[10:-10, 700:900]) < -9


def test_uneven_ping_spacing_is_followed():
    along_m = np.cumsum(0.25 + 0.12 * np.sin(PING / 1.5))
    assert min(gain_db([0.008 + 2e-4 * along_m, 0.028 - 2e-4 * along_m], along_m=along_m)) > 9


def test_crossing_events_both_survive():
    one, other = 0.015 + 40e-6 * (PING - 60), 0.015 - 40e-6 * (PING - 60)
    pings = stacked(traces([(one, 1.0), (other, 0.8)]) + noise(COUNT, 0.05))
    crossing = near(one, 3e-4) & (np.abs(PING - 60) <= 4)[:, None]
    assert (
        decibels((section(pings, "ctn") - section(pings, "matched"))[crossing], section(pings, "matched")[crossing])
        < -9
    )


def test_curved_trajectories_keep_a_fold_that_straight_ones_smear():
    """The fold lies under a level seabed, so it cannot pass for heave. Its tightest radius is 11 m."""
    fold_s = 0.02 + 2 * (0.35 * np.cos(0.5 * 0.25 * PING)) / 1500
    clean = traces([(np.full(COUNT, 0.008), 2.0), (fold_s, 1.0)])
    ideal, at = section(stacked(clean), "matched"), near(fold_s, 2e-4) & INNER
    gains = {}
    for radius_m in (None, 10.0):
        table = merged(PROFILER, {"ctn": {"min_radius_m": radius_m} if radius_m else {}})
        pings = process(table, as_pings(clean + noise(COUNT, 1.2)), until="ctn")[0]
        gains[radius_m] = decibels(*((section(pings, name) - ideal)[at] for name in ("matched", "ctn")))
    print(f"gains of {gains[None]:.1f} dB straight and {gains[10.0]:.1f} dB curved")
    assert gains[10.0] > max(5, gains[None] + 10)


def test_curved_trajectories_invent_nothing_on_noise():
    table = merged(PROFILER, {"ctn": {"min_radius_m": 10.0}})
    pings = process(table, as_pings(noise(200, 1.0, seed=5)), until="suppression")[0]
    assert not any(ping.picks for ping in pings)
    for name in ("ctn", "primaries"):
        assert decibels(section(pings, name)[10:-10], section(pings, "matched")[10:-10]) < -9.7


def test_a_moving_recording_window_does_not_break_the_stack():
    delays_s = 0.002 + 17 / RATE_HZ * (PING // 3 % 4)
    pings = stacked(traces([(0.01 + 20e-6 * PING - delays_s, 1.0)]), delays_s=delays_s)
    assert decibels(section(pings, "ctn") - section(pings, "matched"), section(pings, "matched")) < -20


def test_the_ends_of_a_line_keep_their_level_and_are_flagged():
    pings = stacked(traces([(0.01 + 30e-6 * PING[:20], 1.0)]))
    np.testing.assert_allclose(
        np.linalg.norm(section(pings, "ctn"), axis=1), np.linalg.norm(section(pings, "matched"), axis=1), rtol=0.03
    )
    assert [ping.number for ping in pings if "partial_aperture" in ping.flags] == [0, 1, 2, 3, 4, 16, 17, 18, 19]


@pytest.mark.parametrize("kind", ["signed", "envelope", "rising"])
def test_under_one_ping_in_a_hundred_of_pure_noise_gets_a_horizon(kind):
    rows = noise(600, 1.0, seed=3) * (np.linspace(0.1, 1, 1600) if kind == "rising" else 1)
    pings = as_pings(np.hypot(rows, noise(600, 1.0, seed=4)), "envelope") if kind == "envelope" else as_pings(rows)
    out = process(PROFILER, pings)[0]
    print(sum(bool(ping.picks) for ping in out), "pings have a horizon")
    assert len(out) == 600
    assert np.mean([bool(ping.picks) for ping in out]) < 0.01
    assert all(ping.estimate.values["water_depth_m"] is None for ping in out if not ping.picks)


def test_noise_on_an_array_gets_no_horizon_and_no_estimate():
    pings = survey(case_b(120, simulation={"snr_db": -60}))[0]
    assert len(pings) == 120
    assert np.mean([bool(ping.picks) for ping in pings]) < 0.01
    assert np.mean([ping.estimate.values["layer1_vp_m_s"] is not None for ping in pings]) < 0.01


def test_the_hydrophones_sum_along_a_dipping_moveout():
    pings, _, truth = survey(
        case_b(14, simulation={"snr_db": -5, "water_depth_m": [[-100, 43], [100, 57]]}), until="ctn"
    )
    ping = pings[7]
    frame = frame_of(ping)
    echo, late = np.abs(frame.time_s - truth["seabed_s"][7]) < 5e-4, (frame.time_s > 0.19) & (frame.time_s < 0.25)
    summed = sum_hydrophones(ping, baseband_of(ping, "ctn"), ping.slopes, survey_of(parse_config(case_b(), "test")))
    one, beam = np.abs(baseband_of(ping)[0]), np.abs(summed.baseband)
    assert beam[echo].max() == pytest.approx(one[echo].max(), rel=0.2)
    assert 20 * np.log10(np.median(one[late]) / np.median(beam[late])) > 10 * np.log10(150) - 3


@given(st.integers(1, 12), st.integers(1, 30))
def test_apertures_run_from_half_before_to_half_after(size, count):
    aperture, windows = Aperture(size), []
    for number in range(count):
        windows += aperture.add(Ping(number, 1.0, 0.0, "raw", np.zeros(1), {"matched": np.zeros((1, 8))}))
    windows += aperture.drain()
    expected = [(list(range(max(p - size // 2, 0), min(p + (size - 1) // 2 + 1, count))), p) for p in range(count)]
    assert [([ping.number for ping in pings], pings[own].number) for pings, own in windows] == expected
