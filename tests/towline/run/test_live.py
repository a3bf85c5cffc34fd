"""`towline run` on the simulator: the operator, navigation, and everything that can go wrong on board."""

import contextlib
import json
import os
import random
import shutil
import signal
import socket
import subprocess
import time

import numpy as np
import psutil
import pytest
import segyio

import towline as api
from tests.daq.test_navigation import in_metres, rmc
from tests.support import (
    alive,
    assert_finds_the_seabed,
    called,
    finished,
    json_lines,
    logged,
    merged,
    of_rows,
    pids,
    rows,
    same_results,
    saved,
    seconds,
    small,
    started,
    summary,
    survey,
    towline,
    wait_until,
    warnings,
)
from tests.towline.run.test_replay import OWN_STAGES

PROCESSORS = ["reader", "matched_filter", "ctn", "suppression", "inversion", "writer"]
ENDLESS = {"pings": None, "pace": 1}


def free_port(kind=socket.SOCK_STREAM):
    with socket.socket(type=kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def test_commands_and_fixes_are_recorded_and_a_replay_repeats_the_run(tmp_path):
    port, out = free_port(socket.SOCK_DGRAM), tmp_path / "out"
    config = saved(
        small(simulation=ENDLESS, navigation={"udp": port, "layback_m": 20, "stale_s": 2.5}, recording={"file_s": 4}),
        tmp_path / "a.toml",
    )
    with started("run", config, "--out", out, "--no-monitor") as run, socket.socket(type=socket.SOCK_DGRAM) as gnss:
        began_s = time.monotonic()

        def sail_until(condition):
            def fix_and_look():
                t = round(time.monotonic() - began_s, 2)
                sent = f"{rmc(t, 2.5 * t, 0, 2.5, 0)}\r\n:000064  0025U 0007 -0056\r\n".encode()
                for part in (sent[:30], sent[30:]):
                    gnss.sendto(part, ("127.0.0.1", port))
                return condition()

            return wait_until(fix_and_look)

        def order(*words, status=0, then=4):
            sail_until(lambda: True)
            assert called("control", out, *words)[0] == status
            count = len(rows(out))
            sail_until(lambda: len(rows(out)) >= count + then)

        sail_until(lambda: len(rows(out)) > 3)
        order("mark", '=1+1 <b>"core"', then=0)
        order("set", "ctn.pings", "3")
        order("set", "source.stop_hz", "900", status=2, then=0)
        order("mute", then=0)
        muted_s = time.monotonic()
        sail_until(lambda: time.monotonic() > muted_s + 1.5)
        order("unmute")
        order("end-line")
        order("start-line", "7", then=12)
        wait_until(lambda: "stale_fix" in rows(out)[-1]["flags"])
        assert towline("control", out, "stop").returncode == 0
        assert "No position fix" in finished(run)

    lines, events = rows(out), {event["kind"]: event for event in json_lines(out / "recording/events.jsonl")}
    assert [event["kind"] for row in lines for event in row["events"]] == [
        "mark",
        "set",
        "mute",
        "unmute",
        "end_line",
        "start_line",
    ]
    assert events["mark"]["detail"]["text"] == '=1+1 <b>"core"'
    assert list(dict.fromkeys(row["line"] for row in lines)) == [1, 0, 7]
    assert (lines[2]["utc"][:15], lines[2]["fix_quality"], lines[2]["heave_m"]) == (
        "2024-05-01T00:0",
        "autonomous",
        0.25,
    )
    alarms = " ".join(row["text"] for row in logged(out, "alarm"))
    assert ("GNSS time" in alarms, "Stale fix" in alarms) == (True, True)
    assert [row["text"] for row in logged(out, "set", "start_line")] == ["ctn.pings = 3", "7"]
    drive = api.read(out).data[6]
    assert np.abs(drive[events["mute"]["sample"] : events["unmute"]["sample"]]).max() < 0.01
    assert sum("partial_aperture" in row["flags"] for row in lines if row["line"] == 7) == 2  # an aperture of three
    one, other = (row for row in lines if row["line"] == 7 and 1 <= row["along_track_m"] <= 2)
    assert other["along_track_m"] - one["along_track_m"] == pytest.approx(2.5 * 0.25, abs=0.005)
    with segyio.open(out / "ctn.sgy", ignore_geometry=True) as file:
        source, tail = (
            np.array([file.header[6 * one["ping"] + 5][byte] for byte in pair]) / 3.6e6 for pair in ((77, 73), (85, 81))
        )
    np.testing.assert_allclose(source, [one["latitude_deg"], one["longitude_deg"]], atol=1e-6)
    np.testing.assert_allclose(in_metres(source) - in_metres(tail), [35, 0], atol=0.7)
    assert {"latency_s", "backlog_pings", "backlog_s", "gaps"} <= set(
        [e for e in json_lines(out / "health.jsonl") if "stages" in e][-1]["stages"]["ctn"]
    )

    assert towline("replay", out, "--out", tmp_path / "again").returncode == 0
    assert same_results(out, tmp_path / "again")
    assert "never overwritten" in called("run", config, "--out", out)[1]


def test_a_navigation_log_places_a_replayed_line(tmp_path):
    (tmp_path / "gps.log").write_text("\n".join(rmc(43_200 + t, 0, 3 * t, 3, 90) for t in range(60)))
    table = small(
        12, tow={"speed_m_s": 3}, navigation={"file": "gps.log", "start_utc": "2024-05-01T12:00:20Z", "layback_m": 10}
    )
    assert (
        towline(
            "simulate", saved(small(12, tow={"speed_m_s": 3}), tmp_path / "a.toml"), "--pings", 12, "--out", tmp_path
        ).returncode
        == 0
    )
    assert (
        towline(
            "replay",
            tmp_path / "recording.wav",
            "--config",
            saved(table, tmp_path / "a.toml"),
            "--out",
            tmp_path / "out",
        ).returncode
        == 0
    )
    row = rows(tmp_path / "out")[4]
    assert row["utc"] in ("2024-05-01T12:00:21.300Z", "2024-05-01T12:00:21.299Z")
    np.testing.assert_allclose(in_metres([row["latitude_deg"], row["longitude_deg"]]), [0, 3 * 21.3 - 10], atol=0.1)


def torment(run, out, names, count, seed):
    """Kill or pause one process after another, letting the chain move on now and then. Returns how many it hit."""
    chance = random.Random(seed)
    wait_until(lambda: rows(out))
    for hit in range(count):
        done = len(rows(out))
        if chance.random() < 0.75:
            wait_until(lambda done=done: len(rows(out)) > done or run.poll() is not None)
        time.sleep(chance.uniform(0, 0.3))
        if run.poll() is not None:
            return hit
        with contextlib.suppress(psutil.NoSuchProcess):
            victim, harm = (
                psutil.Process(pids(out)[chance.choice(names)]),
                chance.choice(["kill", "kill", "pause", "freeze"]),
            )
            if harm == "kill":
                victim.kill()
                continue
            victim.suspend()
            if harm == "pause":
                time.sleep(chance.uniform(0.1, 1))
                victim.resume()
    return count


@pytest.mark.timeout(2400)
@pytest.mark.parametrize("mode", ["run", "replay"])
def test_kills_and_pauses_change_no_result(tmp_path, mode, long):
    harms, pings = (50, 1500) if long else (4, 110)
    table = small(pings, supervision={"silent_s": 3, "checkpoint_s": 0.3})
    calm, rough = tmp_path / "calm", tmp_path / "rough"
    # Both are paced: flat out, a quick computer finishes the line before it can be harmed.
    if mode == "replay":
        assert towline("run", saved(table, tmp_path / "a.toml"), "--out", calm).returncode == 0
        source = calm, "--speed", 2
    else:
        source = (saved(merged(table, {"simulation": {"pace": 2}}), tmp_path / "a.toml"),)
    with started(mode, *source, "--out", rough) as run:
        assert torment(run, rough, PROCESSORS + ["recorder"] * (mode == "run"), harms, seed=len(mode)) == harms
        finished(run, timeout=1200)
    if mode == "run":
        assert towline("replay", rough, "--out", calm).returncode == 0
        undisturbed = survey(small(30, simulation={"pace": 2}))[0][10].estimate.values
        assert all(
            rows(rough)[10]["values"][name] == pytest.approx(value, rel=1e-6)
            for name, value in undisturbed.items()
            if value
        )
    assert [row["ping"] for row in rows(rough)] == list(range(pings))
    assert same_results(calm, rough)
    assert set(warnings(rough)) == {"restart"}
    print(f"{harms} kills and pauses, {warnings(rough)['restart']['count']} restarts, {pings} pings")


def test_killing_everything_loses_under_a_second_and_the_recording_replays(tmp_path):
    out = tmp_path / "out"
    with started("run", saved(small(simulation=ENDLESS), tmp_path / "a.toml"), "--out", out) as run:
        wait_until(lambda: len(rows(out)) > 8)
        killed_s = time.time()
        for pid in (run.pid, *pids(out).values()):
            os.kill(pid, signal.SIGKILL)
    recorded_s = api.read(out).data.shape[1] / 5000
    lost_s = killed_s - json.loads((out / "recording/recording.json").read_text())["utc_s"] - recorded_s
    print(f"lost {lost_s:.3f} s")
    assert lost_s < 1
    assert towline("replay", out / "recording", "--out", tmp_path / "again").returncode == 0
    assert rows(tmp_path / "again")[:8] == rows(out)[:8]
    assert "not_closed" in warnings(tmp_path / "again")


def test_a_second_streamer_on_a_drifting_clock_joins_the_first(tmp_path):
    tail = {"name": "tail", "channels": 4, "first_offset_m": 22.0, "spacing_m": 5.0, "reference_channel": 1}
    table = small(
        60,
        array={"channels": 3, "reference_channel": 4},
        streamer=[tail],
        source={"interval_s": 1.0},
        simulation={"pace": 6, "streamer_drift_ppm": 300},
    )
    table["array"]["spacing_m"], out = 4.0, tmp_path / "out"
    assert towline("run", saved(table, tmp_path / "a.toml"), "--out", out, "--no-monitor").returncode == 0
    assert_finds_the_seabed(of_rows(rows(out)), json.loads((out / "truth.json").read_text()))
    assert (len(rows(out)), set(warnings(out))) == (60, {"clock_drift"})
    assert api.read(out / "matched.sgy").data.shape[0] == 60 * 7
    assert towline("replay", out, "--out", tmp_path / "again").returncode == 0
    assert same_results(out, tmp_path / "again")


def test_recording_goes_on_when_processing_cannot_and_a_busy_port_is_named(tmp_path):
    (tmp_path / "mine.py").write_text(OWN_STAGES)
    stage = {"name": "winch", "factory": "mine:Breaks", "after": "matched_filter", "options": {"how": "give up"}}
    table, out = small(inversion=None, stage=[stage], simulation={"pings": None, "pace": 3}), tmp_path / "out"
    with socket.socket(type=socket.SOCK_DGRAM) as taken:
        taken.bind(("127.0.0.1", 0))
        done = towline(
            "run", saved(table | {"navigation": {"udp": taken.getsockname()[1]}}, tmp_path / "a.toml"), "--out", out
        )
    assert (done.returncode, "Address already in use" in done.stderr.splitlines()[-1]) == (1, True)
    done = towline("run", saved(table, tmp_path / "a.toml"), "--out", out, "--no-monitor", "--duration", 24)
    assert (done.returncode, "RECORDING GOES ON" in done.stderr) == (1, True)
    assert (len(rows(out)), api.read(out).data.shape[1]) == (20, 24 * 5000)
    failures = [row["text"] for row in logged(out, "alarm") if row["text"].startswith("Stage failed")]
    assert failures == ["Stage failed: The winch stage cannot go on. The reason is in stages.log."]
    assert "winch" in (out / "stages.log").read_text()


@pytest.fixture
def small_disk(tmp_path):
    (tmp_path / "disk").mkdir()
    if (
        not hasattr(os, "geteuid")
        or os.geteuid()
        or subprocess.run(["mount", "-t", "tmpfs", "-o", "size=6m", "tmpfs", tmp_path / "disk"]).returncode
    ):
        pytest.skip("mounting a small disk needs root")
    yield tmp_path / "disk"
    subprocess.run(["umount", tmp_path / "disk"], check=True)


def test_a_full_disk_is_foretold_costs_the_sections_first_and_corrupts_nothing(tmp_path, small_disk):
    """The disk holds 45 s of the recording alone, and 11 s of all that is written."""
    table = small(simulation={"pings": None, "pace": 3}, recording={"warn_minutes": 0.3})
    done = towline("run", saved(table, tmp_path / "a.toml"), "--out", small_disk, "--no-monitor")
    assert (done.returncode, "Traceback" in done.stderr) == (1, False)
    assert "No space left on device" in done.stderr.splitlines()[-1]
    assert 0 <= done.stderr.find("The disk has room for only") < done.stderr.find("sections and history end")
    assert (small_disk / "estimates.jsonl").read_text().count("\n") == len(rows(small_disk))
    (traces,) = {len(api.read(small_disk / f"{name}.sgy").data) for name in ("matched", "ctn", "primaries")}
    assert (traces % 6, 0 < traces / 6 < len(rows(small_disk)) / 2) == (0, True)
    assert summary(small_disk)["status"] == "failed"
    assert not any(map(alive, pids(small_disk).values()))
    assert api.read(small_disk).data.shape[1] > 20 * 5000
    assert called("report", shutil.copytree(small_disk, tmp_path / "copy"))[0] == 0


def test_a_removed_recording_file_is_named_and_processing_goes_on(tmp_path):
    """The first estimate waits for the geometry's window, which is nearly half of this line."""
    out, config = tmp_path / "out", saved(small(96, simulation={"pace": 2}, inversion=None), tmp_path / "a.toml")
    with started("run", config, "--out", out, "--no-monitor") as run:
        wait_until(lambda: rows(out))
        (file,) = out.glob("recording/*.wav")
        file.unlink()
        finished(run)
    assert any(file.name in row["text"] for row in logged(out, "alarm"))
    assert any(file.name in gap["cause"] for gap in summary(out)["gaps"])
    assert seconds(rows(out)[-1]["utc"]) - seconds(rows(out)[0]["utc"]) == pytest.approx(95 * 0.25, abs=0.01)


def test_a_profilers_heave_is_taken_off_its_depths(tmp_path):
    def heave_m(time_s):
        """Upwards: the mean of the simulator's source and its hydrophone, which follows later and less."""
        turn = 2 * np.pi * time_s / 7
        return -1.2 * (np.sin(turn) + 0.5 * np.sin(turn - 1)) / 2

    array = {"channels": 1, "first_offset_m": 0.5, "reference_channel": 2, "ghost": False}
    table = small(
        40, source={"ghost": False}, array=array, inversion=None, simulation={"heave_m": 1.2, "water_depth_m": 50}
    )
    lines = [
        rmc(43_200 + t / 20) if t % 20 == 0 else f":000064 {round(100 * heave_m(t / 20)): 05d}U 0007 -0056"
        for t in range(241)
    ]
    (tmp_path / "log").write_text("\n".join(lines))
    assert called("simulate", saved(table, tmp_path / "a.toml"), "--pings", 40, "--out", tmp_path)[0] == 0
    spreads_m = []
    for removed in (None, False):
        told = {"file": "log", "start_utc": "2024-05-01T12:00:00Z", "remove_heave": removed}
        config = saved(merged(table | {"navigation": {}}, {"navigation": told}), tmp_path / "a.toml")
        out = tmp_path / str(removed)
        assert towline("replay", tmp_path / "recording.wav", "--config", config, "--out", out).returncode == 0
        spreads_m.append(np.std([row["values"]["water_depth_m"] for row in rows(out)]))
    assert (spreads_m[0] < 0.08, spreads_m[1] > 0.4) == (True, True), spreads_m


def test_the_check_names_each_fault_and_measures_the_signature(tmp_path):
    faults = {"dead_channels": [2], "reversed_channels": [5], "hum_hz": [50], "hum_db": 30}
    done = towline("check", saved(small(simulation={"faults": faults}), tmp_path / "a.toml"))
    assert done.returncode == 1
    assert [line[:33] for line in done.stdout.splitlines() if "FIX" in line] == [
        "FIX: Hum at 50 Hz, outside the ba",
        "FIX: Hydrophone 2 (input 2) is de",
        "FIX: Hydrophone 5 (input 5) is re",
    ]
    resonant = small(12, simulation={"transducer_q": 1.0})
    done = towline("check", saved(resonant, tmp_path / "a.toml"), "--signature", tmp_path / "pulse.wav")
    assert (done.returncode, done.stdout.splitlines()[-1]) == (0, "Nothing to fix.")
    told = small(12, source={"pulse": "file", "file": str(tmp_path / "pulse.wav")})
    (naive, _, truth), (measured, _, _) = survey(resonant), survey(resonant, told)
    assert measured[6].estimate.misfit < 0.3 * naive[6].estimate.misfit
    assert_finds_the_seabed([(6, measured[6].estimate.values, measured[6].estimate.sigma)], truth, tolerance=3)
