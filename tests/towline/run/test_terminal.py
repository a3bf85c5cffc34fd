"""A live run on a real pseudo-terminal that freezes and closes, and a supervisor that is stopped or killed."""

import contextlib
import json
import os
import signal
import subprocess
import time

import psutil
import pytest

import towline as api
from tests.support import TOWLINE, alive, called, json_lines, pids, rows, saved, small, summary, wait_until

termios = pytest.importorskip("termios")


@contextlib.contextmanager
def on_a_terminal(folder, table=None, options=("--no-monitor",), env=None):
    """The run, its folder, and the two ends of its controlling terminal."""
    window, terminal = os.openpty()
    config = saved(table or small(simulation={"pings": None, "pace": 1}), folder / "survey.toml")
    command = ["setsid", "--ctty", *TOWLINE, "run", config, "--out", folder / "out", *options]
    with subprocess.Popen(command, stdin=terminal, stdout=terminal, stderr=terminal, env=env) as run:
        os.set_blocking(window, False)

        def has_pings():
            with contextlib.suppress(BlockingIOError):
                os.read(window, 1 << 16)
            return rows(folder / "out") and (folder / "out/run.json").exists() and run.poll() is None

        try:
            wait_until(has_pings, 400)
            yield run, folder / "out", window, terminal
        finally:
            run.kill()
            for each in (window, terminal):
                with contextlib.suppress(OSError):
                    os.close(each)


def events(out):
    return [event["kind"] for event in json_lines(out / "recording/events.jsonl")]


def test_mute_works_on_a_frozen_terminal_and_the_run_outlives_its_window(tmp_path):
    with on_a_terminal(tmp_path) as (run, out, window, terminal):
        termios.tcflow(terminal, termios.TCOOFF)
        time.sleep(1)
        (out / "health.jsonl").unlink()
        os.mkfifo(out / "health.jsonl")  # a disk that never answers
        time.sleep(2.5)
        assert called("control", out, "mute") == (0, "Done.\n")
        wait_until(lambda: "mute" in events(out), 10)
        freed = os.open(out / "health.jsonl", os.O_RDWR)
        (out / "health.jsonl").unlink()
        os.close(window)
        time.sleep(0.5)
        before = len(rows(out))
        assert called("control", out, "unmute") == (0, "Done.\n")
        wait_until(lambda: len(rows(out)) > before + 12)
        assert called("control", out, "stop")[0] == 0
        assert (run.wait(120), summary(out)["status"]) == (0, "stopped")
        os.close(freed)


def test_a_command_is_done_only_when_carried_out_and_never_after_it_has_failed(tmp_path):
    with on_a_terminal(tmp_path) as (run, out, *_):
        card = psutil.Process(pids(out)["daq"])
        card.suspend()
        status, printed = called("control", out, "mark", "late")
        card.resume()
        assert (status, "NOT carried out" in printed) == (1, True)

        assert json.loads((out / "run.json").read_text())["pid"] == run.pid
        run.send_signal(signal.SIGSTOP)
        status, printed = called("control", out, "mute")
        run.send_signal(signal.SIGCONT)
        assert (status, "NOT carried out" in printed) == (1, True)
        wait_until(lambda: called("control", out, "end-line")[0] == 0)
        wait_until(lambda: "end_line" in events(out), 20)
        assert not {"mute", "mark"} & set(events(out))

        stages = pids(out).values()
        run.kill()
        wait_until(lambda: not any(map(alive, stages)), 10)
        assert json.loads((out / "recording/recording.json").read_text())["closed"]
        assert not api.read(out).warnings
