"""A recording under a config with one mistake in it."""

import functools

import numpy as np
import pytest

from tests.support import merged, process, simulate, small

TRUE = small(
    8,
    inversion=None,
    array={"channels": 10, "spacing_m": 3.0, "reference_channel": 11},
    source={"record_s": 0.24, "interval_s": 0.4},
)


@functools.cache
def recorded():
    return simulate(TRUE)[:2]


def told(**changes):
    return process(merged(TRUE, changes), *recorded(), until="matched_filter")


@pytest.mark.parametrize(
    ("changes", "code", "words"),
    [
        (
            {"array": {"inputs": list(range(10, 0, -1))}},
            "wrong_array",
            "array.inputs = [1, 2, 3, 4, 5, 6, 7, 8, 9, 10]",
        ),
        ({"array": {"spacing_m": 6.0}}, "wrong_array", "array.spacing_m is about 3, not 6"),
        ({"array": {"spacing_m": 1.0}}, "wrong_array", "array.spacing_m is about 3, not 1"),
        ({"array": {"first_offset_m": 30.0}}, "wrong_array", "array.first_offset_m is about 10"),
        ({"source": {"delay_s": 0.065, "record_s": 0.15}}, "wrong_window", "source.delay_s to 0.04"),
        ({"source": {"depth_m": 2.0}, "array": {"depth_m": 1.0}}, "wrong_depths", "add up to about 25 m"),
        ({"source": {"interval_s": 1.2, "record_s": None}}, "several_pings", "source.interval_s = 0.4,"),
    ],
)
def test_the_key_is_named_with_the_value_that_the_data_suggest(changes, code, words):
    pings, notes = told(**changes)
    assert words in notes[code].text
    assert all({"config_mismatch", "several_pings"} & set(ping.flags) for ping in pings)


@pytest.mark.parametrize(
    "changes", [{}, {"source": {"delay_s": 0.035}}, {"source": {"record_s": None}}, {"array": {"first_offset_m": 11.0}}]
)
def test_a_config_that_is_right_or_within_its_priors_passes(changes):
    pings, notes = told(**changes)
    assert (len(pings), [code for code, note in notes.items() if "flag" in note.detail]) == (8, [])


def test_the_default_window_ends_before_the_next_ping():
    table = small(12, source={"record_s": None})
    pings = process(table, *simulate(small(12))[:2])[0]
    assert not any("poor_fit" in ping.flags for ping in pings)
    assert np.median([ping.estimate.values["layer1_vp_m_s"] for ping in pings]) == pytest.approx(1800, abs=25)
