"""Profiler lines that mislead a seabed tracker, drawn here as sums of Gaussian pulses, signed and as envelopes."""

import warnings

import numpy as np
import pytest
from scipy.signal import hilbert

import towline
from tests.support import errors, of_pings, preset, survey

RATE_HZ, PINGS, SAMPLES = 20_000, 64, 1200
TIME_S, NUMBER = np.arange(SAMPLES) / RATE_HZ, np.arange(PINGS)
SLOPING_M = 17 + 0.012 * NUMBER
both_kinds = pytest.mark.parametrize("envelope", [False, True], ids=["signed", "envelope"])


def echo(time_s, amplitude):
    lag_s = TIME_S - np.broadcast_to(time_s, PINGS)[:, None]
    return (
        np.broadcast_to(amplitude, PINGS)[:, None] * np.exp(-((lag_s / 2e-4) ** 2)) * np.cos(2 * np.pi * 3500 * lag_s)
    )


def ground(depth_m, seabed=0.3):
    time_s = depth_m / 750
    return echo(time_s, seabed) + echo(time_s + 0.005, 0.1) + echo(2 * time_s, -(seabed**2) / 2)


def noise(seed=0):
    return np.random.default_rng(seed).normal(0, 0.003, (PINGS, SAMPLES))


def sounded(traces, envelope, config=None):
    """Depths, and whether each is flagged."""
    traces = np.abs(hilbert(traces)) if envelope else traces
    with warnings.catch_warnings(action="ignore"):
        pings = towline.process(traces[:, None], config, sample_rate_hz=RATE_HZ)
    depth_m = np.array([ping.estimate.values["water_depth_m"] for ping in pings], float)
    return depth_m, np.array(["ambiguous_seabed" in ping.flags for ping in pings])


def ringing():
    return ground(SLOPING_M) + echo(0.008, 0.8) + 100 * noise(1) * (TIME_S < 0.003), SLOPING_M


def direct_arrival():
    return ground(SLOPING_M) + echo(0.004, 0.5), SLOPING_M


def gas():
    return ground(SLOPING_M, 0.05) + echo(SLOPING_M / 750 + 0.003, -0.5 * (abs(NUMBER - 35) < 14)), SLOPING_M


def bursts():
    loud = np.isin(NUMBER, [9, 20, 21, 22, 40, 55])[:, None] * (abs(TIME_S - 0.012) < 0.006)
    return ground(SLOPING_M) + 150 * noise(2) * loud, SLOPING_M


def shoal():
    return ground(SLOPING_M) + echo(0.015, 0.15 * (abs(NUMBER - 30) < 3)), SLOPING_M


def out_of_the_window():
    depth_m = np.interp(NUMBER, [12, 28, 36, 52], [38, 50, 50, 38])
    return ground(depth_m), depth_m


def level_under_a_dipping_bed():
    return echo(0.02, 0.15) + echo(0.023 + 3e-5 * NUMBER, 0.3), np.full(PINGS, 15.0)


@both_kinds
@pytest.mark.parametrize(
    "line", [ringing, direct_arrival, gas, bursts, shoal, out_of_the_window, level_under_a_dipping_bed]
)
def test_the_seabed_is_found_and_no_wrong_depth_goes_unflagged(line, envelope):
    traces, true_m = line()
    depth_m, flagged = sounded(traces + noise(), envelope)
    assert not np.any((abs(depth_m - true_m) > 0.35) & ~flagged)
    assert np.mean(((abs(depth_m - true_m) <= 0.35) & ~flagged)[true_m < 44]) > 0.8


@both_kinds
def test_a_soft_floor_that_fades_is_not_replaced_by_the_rock_under_it(envelope):
    traces = echo(SLOPING_M / 750, 0.08 * (NUMBER < 36)) + echo(SLOPING_M / 750 + 0.007, 0.3)
    depth_m, flagged = sounded(traces + noise(), envelope)
    assert (np.abs(depth_m - SLOPING_M)[:30].max() < 0.35, flagged[40:].all(), np.isnan(depth_m[40:]).all()) == (
        True,
    ) * 3


@both_kinds
@pytest.mark.parametrize("seed", range(3))
def test_noise_alone_has_no_seabed(envelope, seed):
    depth_m, flagged = sounded(noise(seed) * (1 + 300 * TIME_S), envelope)
    assert (np.isfinite(depth_m).sum() <= 1, np.isnan(depth_m[~flagged]).all()) == (True, True)


@pytest.mark.parametrize(
    ("name", "source"),
    [
        ("profiler", {}),
        ("profiler", {"start_hz": 1500, "stop_hz": 3500, "duration_s": 0.02, "taper": 1.0}),
        ("profiler", {"start_hz": 12_000, "stop_hz": 4000, "duration_s": 0.004, "taper": 0.1}),
        ("boomer", {}),
        ("boomer", {"start_hz": 300, "stop_hz": 1800}),
        ("boomer", {"start_hz": 1000, "stop_hz": 6000}),
    ],
)
def test_the_presets_beds_are_picked_over_a_range_of_pulses(name, source):
    pings, _, truth = survey(preset(name, source=source, simulation={"pings": 20, "pace": 0}))
    true = {key: np.array(value) for key, value in truth["truth"].items()}
    wanted = {f"layer{n}_two_way_time_s": 2 * true[f"layer{n}_thickness_m"] / true[f"layer{n}_vp_m_s"] for n in (1, 2)}
    for key, value in wanted.items():
        found = np.array([ping.estimate.values.get(key) for ping in pings], float)
        assert np.mean(np.abs(found - value) < 3e-4) >= 0.85, key
    error_m, sigma_m = errors(of_pings(pings), truth, "water_depth_m")
    assert np.all((np.abs(error_m) < 2 * sigma_m) & (sigma_m < 0.5))
