"""A live run on Windows, where closing a console ends every process that is attached to it."""

import os
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import IO

from streaming.errors import Failure
from towline.run.remote_control import send_command

MARK = "TOWLINE_DETACHED"
CREATE_NO_WINDOW, CREATE_BREAKAWAY_FROM_JOB = 0x08000000, 0x01000000


def is_needed() -> bool:
    return sys.platform == "win32" and sys.stderr is not None and sys.stderr.isatty() and MARK not in os.environ


def run_detached(folder: Path) -> int:
    """The same command again, in a hidden console of its own. This process only relays its words, and Ctrl-C."""
    try:
        run = _start(CREATE_NO_WINDOW | CREATE_BREAKAWAY_FROM_JOB)  # an SSH server ends its whole job
    except PermissionError:
        run = _start(CREATE_NO_WINDOW)
    pairs = (run.stdout, sys.stdout), (run.stderr, sys.stderr)
    relays = [threading.Thread(target=_relay, args=pair, daemon=True) for pair in pairs]
    for relay in relays:
        relay.start()
    while any(relay.is_alive() for relay in relays) or run.poll() is None:
        try:
            with suppress(subprocess.TimeoutExpired):
                run.wait(0.2)
        except KeyboardInterrupt:
            try:
                send_command(folder, {"kind": "stop", "sooner": True})
            except Failure as failure:
                print(f"towline: {failure}", file=sys.stderr)
    return run.returncode


def _start(flags: int) -> subprocess.Popen[str]:
    return subprocess.Popen(
        [sys.executable, "-P", "-u", "-m", "towline", *sys.argv[1:]],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        env={**os.environ, MARK: "1"},
        creationflags=flags,
        encoding="utf-8",
        errors="replace",
    )


def _relay(lines: IO[str], shown: IO[str]) -> None:
    for line in lines:
        print(line, end="", file=shown, flush=True)
