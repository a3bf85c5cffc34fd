"""Half an hour on the virtual card, with all the accidents of a watch."""

import contextlib
import os
import random
import time

import numpy as np
import psutil
import pytest

from daq.recording_source import RecordingSource
from sim_hardware.streamer import COUNTER_PERIOD
from streaming.messages import Block
from tests.support import called, finished, logged, merged, pids, rows, saved, started, summary, wait_until
from tests.towline.run.test_sound_card import BENCH, ENVIRONMENT, PERIOD, card, sea  # noqa: F401
from tests.towline.run.test_terminal import on_a_terminal, termios

SOAK_S = float(os.environ.get("TOWLINE_SOAK_S", 1800))
TABLE = merged(BENCH, {"simulation": {"water_depth_m": 52}, "recording": {"file_s": 120}})
COMMANDS = (["mute"], ["unmute"], ["unmute"], ["mark", "a whale"], ["start-line"], ["set", "ctn.pings", "8"])


def watch(out, window, terminal, chance, kills_s, calm_s):
    """Returns the commands that were done, the number of kills, and all processes' memory while none was killed."""
    began_s, done, kills, memory = time.monotonic(), [], 0, []
    while (since_s := time.monotonic() - began_s) < kills_s + calm_s:
        frozen = chance.random() < 0.5
        termios.tcflow(terminal, termios.TCOOFF if frozen else termios.TCOON)
        with contextlib.suppress(BlockingIOError):
            os.read(window, 1 << 16)
        if since_s < kills_s and chance.random() < 0.4:
            with contextlib.suppress(psutil.NoSuchProcess):
                psutil.Process(chance.choice(list(pids(out).values()))).kill()
                kills += 1
        words = chance.choice(COMMANDS)
        if called("control", out, *words)[0] == 0:
            done.append(words[0].replace("-", "_"))
        time.sleep(chance.uniform(4, 14))
        if since_s > kills_s + calm_s / 4:
            stages = [psutil.Process(pid) for pid in pids(out).values()]
            memory.append(sum(each.memory_info().rss for each in (stages[0].parent(), *stages)))
    termios.tcflow(terminal, termios.TCOON)
    return done, kills, memory


def unlisted_breaks(out):
    """Samples at which the counter does not go on by one, and which no listed gap explains."""
    source, last, breaks = RecordingSource([out / "recording"]), (-2, 0), []
    for block in (each for some in iter(source.read, None) for each in some if isinstance(each, Block)):
        counter = np.r_[last[1], block.samples[15] * COUNTER_PERIOD]
        wrong = np.diff(counter) % COUNTER_PERIOD != 1
        wrong[0] |= block.first_sample != last[0]
        breaks.append(block.first_sample + np.flatnonzero(wrong))
        last = block.end_sample, counter[-1]
    breaks = np.concatenate(breaks)
    for gap in [{"sample": 0, "samples": 0}, *summary(out)["gaps"]]:  # the loop is a period long, and a flag that late
        breaks = breaks[
            (breaks < gap["sample"] - 2 * PERIOD) | (breaks > gap["sample"] + (gap["samples"] or 0) + 2 * PERIOD)
        ]
    return breaks, last[0]


@pytest.mark.long
@pytest.mark.xdist_group("jack")
@pytest.mark.timeout(2 * SOAK_S + 900)
def test_nothing_is_lost_in_a_soak(card, tmp_path):  # noqa: F811
    chance = random.Random(13)
    with sea(saved(TABLE, tmp_path / "sea.toml"), tmp_path):
        with on_a_terminal(tmp_path, TABLE, (), ENVIRONMENT) as (run, out, *ends):
            first, first_kills, _ = watch(out, *ends, chance, SOAK_S / 3, 0)
        with on_a_terminal(tmp_path, TABLE, ["--resume"], ENVIRONMENT) as (run, out, *ends):
            wait_until(lambda: any("stopped" in row["text"] for row in logged(out, "gap")))
            second, kills, memory = watch(out, *ends, chance, SOAK_S / 3, SOAK_S / 3)
            assert called("control", out, "stop")[0] == 0
            os.close(ends[0])
            assert run.wait(300) == 0
    kinds = {words[0].replace("-", "_") for words in COMMANDS}
    assert [row["kind"] for row in logged(out, *kinds)] == first + second
    breaks, samples = unlisted_breaks(out)
    early, late = (np.median(half) for half in np.array_split(memory, 2))
    print(f"{samples} samples, {len(summary(out)['gaps'])} gaps, {len(rows(out))} pings, {first_kills + kills} kills,")
    print(f"{len(first + second)} commands; {early / 1e6:.0f} MB, then {late / 1e6:.0f} MB; unlisted: {breaks[:20]}")
    with started("replay", out, "--out", tmp_path / "again") as replay:
        finished(replay, timeout=SOAK_S)
    assert rows(tmp_path / "again") == rows(out)
    assert (len(breaks), late / early < 1.05) == (0, True)
