import functools
import itertools
import os
import tomllib
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from daq.clock import Clock
from daq.motion import read_heave_m
from daq.navigation_feeds import LoggedNavigation, read_log
from daq.navigator import Navigator
from daq.nmea import NmeaReader
from daq.ports import Framer, serial_port
from daq.receivers import Receivers
from streaming.errors import BadInput
from streaming.messages import Block, Event, Ping, Shot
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
    assert gga.pop("quality") == "differential"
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
    assert reader.read("$INGLL,2230.0000,S,17900.0000,E,120001,A")["longitude_deg"] == 179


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
    log = read_log(tmp_path / "log")
    assert ([fix["clock_s"] for fix in log.fixes], log.reader.damaged) == ([86_399, 86_400, 86_401], 1)


@pytest.mark.parametrize("spelling", [{",": ";"}, {",": "\t"}, {",": ";", ".": ","}])
def test_a_log_may_have_another_separator(tmp_path, spelling):
    text = "".join(f"{rmc(t, 2 * t, 0, 2, 0)}\n\n" for t in range(5))
    (tmp_path / "a.log").write_text(text)
    (tmp_path / "b.log").write_text(text.translate(str.maketrans(spelling)))
    assert read_log(tmp_path / "b.log").fixes == read_log(tmp_path / "a.log").fixes


def test_the_field_logs_give_their_published_fixes(shared):
    logs = [
        entry
        for entry in tomllib.loads((shared / "real/manifest.toml").read_text())["file"]
        if entry["kind"] == "navigation"
    ]
    assert len(logs) == 3
    for entry in logs:
        log = read_log(shared / "real" / entry["path"])
        fixes, reader = log.fixes, log.reader
        for fix, key in ((fixes[0], "first_fix_deg"), (fixes[-1], "last_fix_deg")):
            assert [fix["latitude_deg"], fix["longitude_deg"]] == pytest.approx(entry[key], abs=1e-7), entry["path"]
        assert (reader.damaged, reader.receivers.warning) == (0, None)


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a pseudo-terminal")
def test_a_serial_port_is_read_and_a_missing_one_is_named(tmp_path):
    ours, theirs = os.openpty()
    arrived = serial_port(os.ttyname(theirs), 4800)
    os.write(ours, rmc(1).encode() + b"\r\n")
    framer = Framer()
    assert wait_until(lambda: framer.sentences(*arrived()), 5) == [rmc(1)]
    os.close(ours)
    assert arrived() == (b"", "")  # unplugged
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


def gga(clock_s, north_m=0.0, quality=1, talker="GP"):
    clock, _, *place = rmc(clock_s, north_m).split(",")[1:7]
    return sentence(f"{talker}GGA,{clock},{','.join(place)},{quality},08,0.9,5.0,M,,M,,")


@pytest.mark.parametrize("hours", [11, 13, 23])
def test_a_long_pause_in_a_log_never_turns_its_clock_back(tmp_path, hours):
    times_s = [30_000, 30_001, 30_001 + 3600 * hours, 30_002 + 3600 * hours]
    (tmp_path / "log").write_text("\n".join(map(gga, times_s)))
    assert [fix["clock_s"] for fix in read_log(tmp_path / "log").fixes] == times_s


def test_only_a_date_shows_a_pause_of_days(tmp_path):
    (tmp_path / "log").write_text("\n".join([rmc(100), sentence(rmc(50)[1:-3].replace("010524", "040524"))]))
    assert [fix["clock_s"] for fix in read_log(tmp_path / "log").fixes] == [100, 3 * 86_400 + 50]


@given(st.lists(st.integers(0, 300), max_size=12), st.sampled_from(["\r\n", ""]))
def test_sentences_arrive_whole_however_the_datagrams_are_cut(cuts, ending):
    sent, framer = [rmc(1), gga(2), rmc(3), gga(4)], Framer()
    text, edges = "".join(each + ending for each in sent).encode(), [0, *sorted(cuts), None]
    pieces = [text[low:high] for low, high in itertools.pairwise(edges)]
    assert [whole for piece in pieces for whole in framer.sentences(piece, "127.0.0.1:5")] == sent


@pytest.mark.parametrize(("talker", "north_m", "warned"), [(None, 0, True), ("IN", 40, False)])
def test_two_receivers_are_never_mixed(talker, north_m, warned):
    reader = NmeaReader(Receivers(talker))
    lines = [line for t in range(20) for line in (gga(t), gga(t + 0.5, 40, talker="IN"))]
    found_m = [in_metres([fix["latitude_deg"], -5])[0] for fix in filter(None, map(reader.read, lines))]
    assert found_m == pytest.approx([north_m] * 20, abs=0.01)
    assert ("talker" in (reader.receivers.warning or "")) == warned


@pytest.mark.parametrize(
    ("line", "quality"),
    [
        (gga(1, quality=4), "rtk_fixed"),
        (gga(1, quality=6), "estimated"),
        (gga(1, quality=7), "manual"),
        (gga(1, quality=8), "simulated"),
        (sentence(rmc(1)[1:-4] + "M"), "manual"),
        (sentence(rmc(1)[1:-4] + "S,V"), "simulated"),
        (sentence("GPGLL,6000.0,N,00500.0,W,000001,A,S"), "simulated"),
    ],
)
def test_a_fix_that_no_satellite_gave_places_no_ping_unless_it_is_accepted(line, quality):
    events = (Event(0, "fix", NmeaReader().read(line)),)
    fired = Ping(0, 1000.0, 0.0, "raw", np.array([10.0]), {}, events=events, shot=Shot(500))
    wary, easy = ([*Navigator(0, 5, 1, 2, True, accept).process(fired)][-1] for accept in ((), (quality,)))
    unreal = quality != "rtk_fixed"
    assert (wary.fix_quality, wary.position_deg is None, "unreal_fix" in wary.flags) == (quality, unreal, unreal)
    assert easy.position_deg == pytest.approx((60, -5))


@pytest.mark.parametrize(
    ("line", "heave_m"),
    [
        (":00FFCA -0123F-0325  0319", -1.23),
        ("1535243706.515 :000064  0003U 0007 -0056", 0.03),
        (":000064  0003u 0007 -0056", None),  # still settling
        (sentence("PASHR,085335.000,224.19,T,-01.26,+00.83,+00.41,0.101,0.113,0.267,1,0"), 0.41),
        ("$PASHR,085335.000,224.19,T,-01.26,+00.83,+00.41,0.101,0.113,0.267,1,0*00", None),
        (sentence("PASHR,POS,0,06,214619.50,3722.385158,N,12159.833768,W"), None),
    ],
)
def test_heave_is_read_from_both_kinds_of_sentence(line, heave_m):
    assert read_heave_m(line) == heave_m


@pytest.mark.parametrize("gnss", [False, True])
def test_a_fast_crystal_stays_tied_to_utc_for_a_day(gnss):
    clock, random, worst_s, ties = Clock(48_000), np.random.default_rng(1), 0.0, 0
    for steady_s in range(86_400):
        sample, computer_s = round(steady_s * 48_000 * (1 + 100e-6)), 1e9 + 30 * gnss
        clock.count(sample, steady_s + random.exponential(0.005))
        if gnss and steady_s < 40_000:  # then it is held over
            clock.hear(1e9 + steady_s, steady_s + random.exponential(0.005))
        ties += bool(clock.tie(sample, computer_s))
        worst_s = max(worst_s, abs(clock.utc_s(sample, computer_s) - 1e9 - steady_s))
    assert (worst_s < 0.04, ties < 500) == (True, True)
    assert ("30 s ahead of GNSS" in (clock.disagreement(computer_s) or "")) == gnss


def test_a_log_is_matched_to_a_recording_through_its_ties(tmp_path):
    (tmp_path / "log").write_text("\n".join(map(rmc, range(1000, 1010))))
    midnight_s, log = 1_714_521_600, read_log(tmp_path / "log")
    block = Block("array", 100_000, 100.0, midnight_s, np.zeros((1, 50)))
    device = LoggedNavigation(SimpleNamespace(read=lambda: [block]), log, None, True, ties=[(90_000, midnight_s + 903)])
    assert [(event.sample, event.detail["clock_s"]) for event in device.read()[0].events] == [(100_000, 1003)]
