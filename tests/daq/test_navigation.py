import functools
import os
import tomllib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from daq.navigation_feeds import read_log, serial_port
from daq.navigator import Navigator
from daq.nmea import NmeaReader
from streaming.errors import BadInput
from streaming.messages import Event, Ping, Shot
from tests.support import wait_until

METRES_PER_DEGREE = (111_412.3, 55_800.0)  # north and east at 60° N, from published tables


def sentence(body):
    return f"${body}*{functools.reduce(lambda total, c: total ^ ord(c), body, 0):02X}"


def rmc(clock_s, north_m=0.0, east_m=0.0, speed_m_s=0.0, course_deg=0.0):
    """A fix near 60° N, 5° W."""
    clock = f"{int(clock_s // 3600 % 24):02d}{int(clock_s // 60 % 60):02d}{clock_s % 60:05.2f}"
    latitude, longitude = 60 + north_m / METRES_PER_DEGREE[0], 5 - east_m / METRES_PER_DEGREE[1]
    place = f"{int(latitude):02d}{latitude % 1 * 60:010.7f},N,{int(longitude):03d}{longitude % 1 * 60:010.7f},W"
    return sentence(f"GPRMC,{clock},A,{place},{speed_m_s / 0.514444:.4f},{course_deg:.2f},010524,,,A")


def in_metres(position_deg):
    return (np.array(position_deg) - (60, -5)) * METRES_PER_DEGREE


def test_each_kind_of_sentence_adds_its_part():
    reader = NmeaReader()
    for body in ("HEHDT,271.5,T", "GPVTG,270.0,T,,M,4.0,N,7.4,K,A"):
        assert reader.read(sentence(body)) is None
    gga = reader.read(
        "2024-05-01T12:00:00Z " + sentence("INGGA,120000.50,2230.0000,S,17915.0000,E,2,00,0.7,1.0,M,,M,,") + "\r\n"
    )
    assert gga == pytest.approx(
        {
            "latitude_deg": -22.5,
            "longitude_deg": 179.25,
            "clock_s": 43200.5,
            "heading_deg": 271.5,
            "course_deg": 270,
            "speed_m_s": 2.05778,
        },
        rel=1e-5,
    )
    assert reader.read(sentence("GPGLL,2230.0000,S,17915.0000,E,120000.50,A")) is None  # the same moment again
    assert reader.read("$GPGLL,2230.0000,S,17900.0000,E,120001,A")["longitude_deg"] == 179


@pytest.mark.parametrize(
    "line",
    [
        rmc(1)[:-2] + "00",
        sentence("GPRMC,120000,V,6000.0,N,00500.0,W,,,010524,,,N"),
        sentence("GPGGA,120000,6000.0,N,00500.0,W,0,00,,,M,,M,,"),
        sentence("GPGGA,120000,,,,,1,00,,,M,,M,,"),
        sentence("GPGLL,9900.0,N,00500.0,W,120000,A"),
    ],
)
def test_a_bad_checksum_or_no_fix_gives_no_position(line):
    assert NmeaReader().read(line) is None


@given(st.integers(0, 70), st.text(max_size=4))
def test_no_line_can_crash_the_reader(at, junk):
    unchecked = rmc(5)[:-3]
    fix = NmeaReader().read(unchecked[:at] + junk + unchecked[at + 1 :])
    assert fix is None or (abs(fix["latitude_deg"]) <= 90 and abs(fix["longitude_deg"]) <= 180)


@pytest.mark.parametrize(("encoding", "ending"), [("utf-8-sig", "\r\n"), ("utf-16", "\r\n\r\n"), ("ascii", "\r")])
def test_a_log_runs_through_midnight_however_it_was_saved(tmp_path, encoding, ending):
    (tmp_path / "log").write_bytes(
        ending.join([rmc(86_399), "$GPRMC,damaged*00", rmc(86_400), rmc(86_401)]).encode(encoding)
    )
    fixes, reader = read_log(tmp_path / "log")
    assert ([fix["clock_s"] for fix in fixes], reader.damaged) == ([86_399, 86_400, 86_401], 1)


@pytest.mark.parametrize("spelling", [{",": ";"}, {",": "\t"}, {",": ";", ".": ","}])
def test_a_log_may_have_another_separator(tmp_path, spelling):
    text = "".join(f"{rmc(t, 2 * t, 0, 2, 0)}\n\n" for t in range(5))
    (tmp_path / "a.log").write_text(text)
    (tmp_path / "b.log").write_text(text.translate(str.maketrans(spelling)))
    assert read_log(tmp_path / "b.log")[0] == read_log(tmp_path / "a.log")[0]


def test_the_field_logs_give_their_published_fixes(shared):
    logs = [
        entry
        for entry in tomllib.loads((shared / "real/manifest.toml").read_text())["file"]
        if entry["kind"] == "navigation"
    ]
    assert len(logs) == 3
    for entry in logs:
        fixes, reader = read_log(shared / "real" / entry["path"])
        for fix, key in ((fixes[0], "first_fix_deg"), (fixes[-1], "last_fix_deg")):
            assert [fix["latitude_deg"], fix["longitude_deg"]] == pytest.approx(entry[key], abs=1e-7), entry["path"]
        assert reader.damaged == 0


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a pseudo-terminal")
def test_a_serial_port_is_read_and_a_missing_one_is_named(tmp_path):
    ours, theirs = os.openpty()
    arrived = serial_port(os.ttyname(theirs), 4800)
    os.write(ours, rmc(1).encode() + b"\r\n")
    assert wait_until(arrived, 5) == rmc(1).encode() + b"\r\n"
    os.close(ours)
    assert arrived() == b""  # unplugged
    os.close(theirs)
    with pytest.raises(BadInput, match=r"navigation\.serial"):
        serial_port(str(tmp_path / "none"), 4800)


def sail(track, seconds, fixes_until=np.inf, layback_m=30.0):
    """Fixes each second from `track(t)` = (north, east, speed, course), and pings half-way between them."""
    navigator, reader, pings = Navigator(layback_m, 5.0, 1.0, 9.0, True), NmeaReader(), []
    for t in range(seconds):
        events = (Event(1000 * t, "fix", reader.read(rmc(t, *track(t)))),) if t < fixes_until else ()
        ping = Ping(t, 1000.0, 0.0, "raw", np.array([10.0, 20]), {}, events=events, shot=Shot(1000 * t + 500))
        pings += [out for out in navigator.process(ping) if isinstance(out, Ping)]
    return pings


def test_spacing_follows_the_ships_speed_and_the_tow_lies_astern():
    pings = sail(lambda t: (0, t + 0.02 * t**2, 1 + 0.04 * t, 90), 50)
    assert pings[-1].along_track_m - pings[-2].along_track_m == pytest.approx(2.96, abs=0.03)
    for ping in (pings[0], pings[-1]):
        east_m = (t := ping.number + 0.5) + 0.02 * t**2
        np.testing.assert_allclose(
            in_metres([ping.position_deg, *ping.receivers_deg]),
            [[0, east_m - d] for d in (30, 40, 50)],
            atol=0.5,
        )
    assert not any(ping.flags for ping in pings)


def test_a_turn_is_flagged_until_the_tail_has_come_round():
    def track(t):
        angle = np.radians(3 * np.clip(t - 40, 0, 30))
        radius_m = 2 / np.radians(3)
        return (
            2 * min(t, 40) + radius_m * np.sin(angle),
            radius_m * (1 - np.cos(angle)) + 2 * max(t - 70, 0),
            2,
            np.degrees(angle),
        )

    pings = sail(track, 130)
    turning = [ping.number for ping in pings if "turn" in ping.flags]
    assert turning == list(range(turning[0], turning[-1] + 1))
    assert (40 < turning[0] < 47, 95 <= turning[-1] < 105) == (True, True)
    np.testing.assert_allclose(
        in_metres(pings[70].position_deg), track(55.5)[:2], atol=0.3
    )  # in the wake, not on the tangent


def test_a_stale_fix_gives_a_flag_and_no_position():
    pings = sail(lambda t: (2 * t, 0, 2, 0), 20, fixes_until=10)
    assert [ping.number for ping in pings if ping.position_deg is None and "stale_fix" in ping.flags] == list(
        range(14, 20)
    )
    assert pings[-1].along_track_m == pytest.approx(38, abs=0.01)
