"""What the data do not support is null and flagged, and the rest still comes."""

from dataclasses import replace

import numpy as np
import pytest

from streaming import wire
from streaming.messages import Ping
from streaming.stage import feed
from tests.support import errors, merged, of_pings, preset, process, simulate, survey, valley
from towline.config.loading import parse_config
from towline.wiring.chain import build_stage

pytestmark = pytest.mark.xdist_group("imaged")
LINE = valley(56, navigation=None)


@pytest.fixture(scope="module")
def line():
    blocks, stream, truth = simulate(LINE)
    return blocks, stream, truth, process(LINE, blocks, stream)[0]


def numbers(ping, *endings):
    return [value for key, value in ping.estimate.values.items() if key.endswith(endings) and value is not None]


def test_the_units_are_found_within_their_sigmas_and_the_end_is_flagged(line):
    *_, truth, pings = line
    for name in (
        "water_depth_m",
        *(f"layer{n}_{key}" for n in (1, 2) for key in ("thickness_m", "vp_m_s", "density_kg_m3")),
    ):
        error, sigma = errors(of_pings(pings[:40]), truth, name)
        assert np.sqrt(np.mean((error / sigma) ** 2)) < 2.5, name
        assert np.median(sigma) < 0.09 * np.median(truth["truth"][name]), name
    assert ["extrapolated" in ping.flags for ping in pings[:40]] == [False] * 40
    assert "extrapolated" in pings[-1].flags
    assert pings[-1].estimate.sigma["layer1_thickness_m"] > 2 * pings[20].estimate.sigma["layer1_thickness_m"]
    assert not numbers(pings[20], "vs_m_s")
    assert {ping.estimate.estimator for ping in pings} == {"waveform"}
    assert max(ping.estimate.misfit for ping in pings[:40]) < 0.25
    for key, true in (("halfspace_vp_m_s", 1900), ("halfspace_density_kg_m3", 2150)):
        assert abs(pings[20].estimate.values[key] - true) < 3 * pings[20].estimate.sigma[key], key


def test_speeds_change_smoothly_along_the_line(line):
    speeds_m_s = [ping.estimate.values["layer1_vp_m_s"] for ping in line[-1][:44]]
    assert np.abs(np.diff(speeds_m_s)).max() < 5


def test_stated_layers_are_the_prior_even_on_a_slanted_streamer(line):
    blocks, stream, _, pings = line
    known = {"thickness_m": [3, 6], "vp_m_s": [1450, 1650], "density_kg_m3": {"value": 1550, "sigma": 15}}
    told = process(merged(LINE, {"inversion": {"layer": [known]}, "array": {"tail_depth_m": 1.4}}), blocks, stream)[0]
    estimate, key = told[20].estimate, "layer1_density_kg_m3"
    assert estimate.values[key] == pytest.approx(1550, abs=30)
    assert estimate.sigma[key] < 0.5 * pings[20].estimate.sigma[key]
    assert estimate.values["layer2_vp_m_s"] == pytest.approx(1680, rel=0.02)


@pytest.mark.parametrize(("bed", "gas"), [(1, False), (2, True)], ids=["peat", "gas"])
def test_a_bright_bed_under_mud_is_not_taken_for_the_seabed(bed, gas):
    layers = preset("demo")["simulation"]["layer"]
    bright = [layers[0], layers[bed] | {"thickness_m": 0.8}, layers[-1]]
    pings, _, truth = survey(merged(LINE, {"simulation": {"pings": 44, "layer": bright}}))
    error, _ = errors(of_pings(pings[:24]), truth, "water_depth_m")
    assert np.abs(error).max() < 0.15
    assert [("gas" in ping.flags) for ping in pings[:24]] == [gas] * 24
    column = pings[12].column
    under = np.argmax(column.depth_m > truth["truth"]["water_depth_m"][12] + 7.5)
    if gas:
        assert not column.speed_sigma_m_s[under:].any() and not column.density_kg_m3[under:].any()
    else:
        assert abs(column.density_kg_m3[under] - 1900) < 2 * column.density_sigma_kg_m3[under]


def test_a_boundary_has_one_depth_in_the_estimate_the_image_and_the_impedance(line):
    ping = line[-1][20]
    base_m, column = ping.estimate.values["water_depth_m"] + ping.estimate.values["layer1_thickness_m"], ping.column
    near = np.abs(column.depth_m - base_m) < 1.5
    assert column.depth_m[near][column.image[near].argmax()] == pytest.approx(base_m, abs=column.step_m)
    assert column.depth_m[near][np.gradient(column.impedance_kg_m2_s[near]).argmax()] == pytest.approx(
        base_m, abs=1.5 * column.step_m
    )


@pytest.mark.parametrize("source", [{"depth_m": 1.3}, {"record_s": None}], ids=["source too deep", "whole interval"])
def test_a_first_draft_of_the_config_gives_the_same_ground(line, source):
    blocks, stream, _, pings = line
    drafted = process(merged(LINE, {"source": source}), blocks, stream)[0]
    for number in (5, 20, 35):
        values, exact = drafted[number].estimate.values, pings[number].estimate
        assert values.keys() ^ exact.values.keys() <= {
            "layer1_q",
            "layer2_q",
            "halfspace_q",
        }  # which are barely resolved
        for key in ("source_depth_m", "layer1_vp_m_s", "layer2_thickness_m"):
            assert values[key] == pytest.approx(exact.values[key], abs=exact.sigma[key]), key


def test_the_sigma_of_the_waters_density_enters_the_sediments(line):
    blocks, stream, _, pings = line
    doubted = process(merged(LINE, {"water": {"density_kg_m3": {"value": 1025, "sigma": 80}}}), blocks, stream)[0]
    sure, unsure = (each[20].estimate for each in (pings, doubted))
    key = "layer1_density_kg_m3"
    assert unsure.sigma[key] == pytest.approx(np.hypot(sure.sigma[key], sure.values[key] * 80 / 1025), rel=0.01)


def test_with_no_direct_arrival_and_no_multiple_there_is_all_but_density(line):
    blocks, stream, truth, _ = line
    pings = process(merged(LINE, {"source": {"delay_s": 0.02, "record_s": 0.03}}), blocks, stream)[0]
    for ping in pings[10:30]:
        assert "uncalibrated" in ping.flags and not numbers(ping, "density_kg_m3", "impedance_kg_m2_s")
        assert not ping.column.impedance_kg_m2_s.any() and ping.column.image.any()
    for name in ("water_depth_m", "layer1_thickness_m", "layer1_vp_m_s"):
        error, sigma = errors(of_pings(pings[10:30]), truth, name)
        assert np.abs(error / sigma).max() < 3, name


def test_noise_alone_gives_no_number(line):
    blocks, stream, *_ = line
    random = np.random.default_rng(0)
    noise = [
        replace(b, samples=np.vstack([0.01 * random.standard_normal(b.samples[:-1].shape, np.float32), b.samples[-1:]]))
        for b in blocks
    ]
    pings = process(LINE, noise, stream)[0]
    assert len(pings) == 56
    for ping in pings:
        assert "no_seabed" in ping.flags and not numbers(ping, "") and not ping.column.image.any()


def test_a_seabed_beyond_the_window_gives_no_number(line):
    blocks, stream, *_ = line
    pings = process(merged(LINE, {"source": {"record_s": 0.021}}), blocks, stream)[0]
    assert len(pings) == 56
    for ping in pings:
        assert "no_seabed" in ping.flags and not numbers(ping, "")


def test_a_streamer_too_short_for_a_speed_gives_depth_and_times_only(line):
    blocks, stream, truth, _ = line
    pings = process(merged(LINE, {"array": {"channels": 2}}), blocks, stream)[0]
    for ping in pings:
        assert "unresolved" in ping.flags and not numbers(ping, "vp_m_s", "thickness_m", "density_kg_m3")
    error, sigma = errors(of_pings(pings), truth, "water_depth_m")
    assert np.sqrt(np.mean((error / sigma) ** 2)) < 2.5


@pytest.mark.parametrize(("off", "same"), [("ctn", ("matched", "ctn")), ("suppression", ("ctn", "primaries"))])
def test_a_stage_that_is_off_passes_its_traces_on_unchanged(line, off, same):
    blocks, stream, _, pings = line
    passed = process(merged(LINE, {off: {"enabled": False}}), blocks[: len(blocks) // 3], stream)[0]
    assert all(np.array_equal(*(ping.traces[name] for name in same)) for ping in passed)
    assert not np.array_equal(*(pings[8].traces[name] for name in same))
    assert passed[8].estimate.values["water_depth_m"] == pytest.approx(
        pings[8].estimate.values["water_depth_m"], abs=0.15
    )


def test_an_estimate_comes_before_the_ship_has_gone_on_by_one_and_a_half_streamers(line):
    blocks, stream, *_ = line
    config = parse_config(LINE, "test")
    matched, *stages = (build_stage(name, config, stream) for name in config.stage_names())
    pings = [each for block in blocks for each in matched.process(block) if isinstance(each, Ping)]
    lags_m, sizes = [], []
    for number in range(150):  # there and back again, as one line
        ping = pings[min(number % 100, 100 - number % 100)]
        messages = [replace(ping, number=number, along_track_m=1.0 * number)]
        for stage in stages:
            messages = [out for message in messages for out in feed(stage, message)]
        lags_m += [1.0 * (number - each.number) for each in messages if isinstance(each, Ping)]
        states = [stage.state for stage in stages]
        sizes.append(sum(map(len, wire.encode("", states, state=True))) if number % 5 == 0 else 0)
    assert len(lags_m) > 90 and max(lags_m) < 1.5 * np.ptp(config.offsets_m())
    assert max(sizes[110:]) < 1.2 * max(sizes[:110])
