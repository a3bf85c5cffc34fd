"""Hardware in the loop through real PortAudio, with a JACK server as the card."""

import contextlib
import ctypes.util
import json
import os
import re
import shutil
import signal
import subprocess
import time

import numpy as np
import psutil
import pytest
import soundfile

import towline as api
from sim_hardware.streamer import COUNTER_PERIOD
from tests.support import (
    alive,
    assert_finds_the_seabed,
    case_b,
    finished,
    merged,
    of_rows,
    pids,
    rows,
    saved,
    started,
    summary,
    towline,
    wait_until,
)

pytestmark = pytest.mark.xdist_group("jack")  # there is one server of that name

PERIOD, DELAY = 4096, 24_000
ENVIRONMENT = os.environ | {
    "JACK_DEFAULT_SERVER": "towline",
    "JACK_NO_START_SERVER": "1",
    "JACK_NO_AUDIO_RESERVATION": "1",
}
BENCH = case_b(
    None,
    source={"duration_s": 0.5, "interval_s": 1.0},
    array={"channels": 14, "reference_channel": 15},
    device={"name": "PortAudio", "sample_rate_hz": 48_000},
    simulation={"counter_channel": 16, "snr_db": 10, "water_depth_m": [[-50, 49], [1100, 56]]},
    output={"sections": []},
)


@pytest.fixture
def card():
    if not (shutil.which("jackd") and ctypes.util.find_library("portaudio")):
        pytest.skip("needs jackd and the PortAudio library")
    # Synchronous, with a long period: then a busy computer delays samples and never loses them.
    command = f"jackd -n towline -r -S -t 200 -d dummy -r 48000 -p {PERIOD} -C 16 -P 16".split()
    with subprocess.Popen(command, env=ENVIRONMENT, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as server:
        try:
            wait_until(lambda: "system, JACK" in towline("devices", env=ENVIRONMENT).stdout, 30)
            yield server
        finally:
            server.terminate()
            with contextlib.suppress(subprocess.TimeoutExpired):
                server.wait(15)
            server.kill()


@contextlib.contextmanager
def sea(config, folder):
    with started("simulate", config, "--device", "system", "--out", folder, env=ENVIRONMENT) as process:
        assert f"all late by {DELAY} samples" in process.stdout.readline()
        yield process
        process.terminate()
        process.wait(30)


@pytest.mark.timeout(1200)
def test_no_sample_is_lost_and_the_seabed_is_found(card, tmp_path, long):
    seconds, config, out = 600 if long else 20, saved(BENCH, tmp_path / "a.toml"), tmp_path / "out"
    with sea(config, tmp_path), started("run", config, "--out", out, "--duration", seconds, env=ENVIRONMENT) as run:
        finished(run, timeout=1000)
    files = sorted(out.glob("recording/*.wav"))
    counter = np.concatenate(
        [block[:, 15] for file in files for block in soundfile.blocks(file, 1 << 18, dtype="float32")]
    )
    assert len(counter) == 48_000 * seconds
    assert np.all(np.diff(counter[PERIOD:] * COUNTER_PERIOD) % COUNTER_PERIOD == 1)
    truth = json.loads((tmp_path / "truth.json").read_text())
    assert (truth["late_samples"], len(rows(out))) == (0, seconds - 1)
    assert_finds_the_seabed(of_rows(rows(out)[:-1]), truth)
    print(
        len(counter),
        "samples;",
        len(rows(out)),
        "pings;",
        len(summary(out)["gaps"]),
        "flags;",
        summary(out)["latencies"]["writer"],
    )


def test_the_check_measures_the_loops_latency_and_a_wrong_card_is_explained(card, tmp_path):
    config = saved(
        merged(BENCH, {"simulation": {"faults": {"reversed_channels": [4]}}, "source": {"interval_s": 0.7}}),
        tmp_path / "a.toml",
    )
    with sea(config, tmp_path):
        done = towline("check", config, env=ENVIRONMENT)
        assert float(re.search(r"\(([\d.]+) samples\) on the reference", done.stdout)[1]) == pytest.approx(
            DELAY + PERIOD, abs=0.05
        )
        assert (done.returncode, "Hydrophone 4 (input 4) is reversed" in done.stdout) == (1, True)
    for device, words in (
        ({"name": "Fireface"}, "towline devices"),
        ({"name": "system", "sample_rate_hz": 44_100}, "48000 Hz"),
        ({"name": "system", "inputs": 40}, "has 16 inputs"),
    ):
        done = towline(
            "run", saved(merged(BENCH, {"device": device}), config), "--out", tmp_path / "out", env=ENVIRONMENT
        )
        assert (done.returncode, words in done.stderr.splitlines()[-1]) == (2, True), done.stderr


def test_an_overflow_is_marked_a_restart_stays_muted_and_a_vanished_card_ends_the_run(card, tmp_path):
    config, out = saved(BENCH, tmp_path / "a.toml"), tmp_path / "out"

    def recorded_s():
        return sum(file.stat().st_size for file in out.glob("recording/*.wav")) / (64 * 48_000)

    with sea(config, tmp_path) as water, started("run", config, "--out", out, env=ENVIRONMENT) as run:
        wait_until(lambda: recorded_s() > 2)
        daq = psutil.Process(pids(out)["daq"])
        daq.suspend()  # long enough for the card to raise its flags
        time.sleep(1.5)
        daq.resume()
        wait_until(lambda: recorded_s() > 6)
        assert towline("control", out, "mute").returncode == 0
        muted_s = recorded_s()
        wait_until(lambda: recorded_s() > muted_s + 2)
        daq.kill()
        wait_until(lambda: any(path.read_text().count("not delivered") for path in out.glob("recording/events.jsonl")))
        back_s = recorded_s()
        wait_until(lambda: recorded_s() > back_s + 3)
        card.send_signal(signal.SIGTERM)
        assert "The sound card has delivered nothing" in finished(run, status=1, timeout=90).splitlines()[-1]
        assert "The sound card has delivered nothing" in finished(water, status=1, timeout=60)
    assert not any(map(alive, pids(out).values()))
    assert np.abs(api.read(out).data[14, round((muted_s + 1) * 48_000) :]).max() == 0
    assert any("flow" in gap["cause"] for gap in summary(out)["gaps"])
    assert "gap" not in rows(out)[4]["flags"]
    assert rows(out)[4]["values"]["water_depth_m"] == pytest.approx(49.35, abs=0.3)
    assert any(gap["samples"] for gap in summary(out)["gaps"])
