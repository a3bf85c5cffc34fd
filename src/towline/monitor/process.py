"""The monitor's process, from outside: started beside a run, kept alive, and never waited for while data flow."""

import contextlib
import errno
import json
import os
import secrets
import select
import socket
import subprocess
import sys
import threading
import time
import webbrowser
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

from streaming import launch
from streaming.errors import Failure
from streaming.sockets import LOOPBACK, is_loopback

SILENT_S, LATEST_START_S, MOST_FALSE_STARTS = 60.0, 5.0, 3
FAREWELL_S = 4.0  # for open pages to fetch the last pings


def listeners(host: str, port: int) -> list[socket.socket]:
    """On loopback always, since only pages opened there get the controls."""
    bound: list[socket.socket] = []
    try:
        for address in dict.fromkeys([LOOPBACK if host == "localhost" else host, LOOPBACK]):
            family = socket.AF_INET6 if ":" in address else socket.AF_INET
            bound.append(socket.create_server((address, port), family=family))
            port = bound[0].getsockname()[1]
    except OSError as error:
        for each in bound:
            each.close()
        fix = "Choose another --port" if error.errno == errno.EADDRINUSE else "Check host and port under [monitor]"
        reason = os.strerror(error.errno) if error.errno and error.errno > 0 else "no such address"
        raise Failure(f"The monitor cannot listen on {host}, port {port or 'any'}: {reason}. {fix}.") from None
    return bound


def announce(host: str, port: int, opens_browser: bool) -> None:
    def url(name: str) -> str:
        return f"http://{f'[{name}]' if ':' in name else name}:{port}/"

    elsewhere = "" if is_loopback(host) else f" (from other computers, without the controls: {url(host)} )"
    print(f"The monitor is at {url(LOOPBACK)}{elsewhere}", flush=True)
    # With no display Python would start a text browser, in the operator's terminal.
    if opens_browser and (sys.platform != "linux" or os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        threading.Thread(target=webbrowser.open, args=(url(LOOPBACK),), daemon=True).start()


class MonitorProcess:
    """We listen from the start and hand the sockets on, so the address works at once and outlives a restart. The token
    does too: open pages go on as if nothing had happened."""

    def __init__(self, folder: Path, host: str, port: int | None, controls: bool, opens_browser: bool) -> None:
        self.host, self.opens_browser, self.stays = host, opens_browser, False
        self._listeners = listeners(host, port or 0)
        self._orders = {"folder": str(folder.resolve()), "controls": controls, "token": secrets.token_hex(16)}
        self._process: subprocess.Popen[bytes] | None = None
        self._heard_s, self._false_starts, self._serving = 0.0, 0, False
        self._due_s: float | None = None

    @property
    def pid(self) -> int | None:
        return self._process.pid if self._process else None

    def tend(self, log: IO[bytes], report: Callable[[str, str], None], chain_is_up: bool) -> None:
        """Unless someone is already asking, it leaves the cores to the stages while they start."""
        if self._due_s is None:
            self._due_s = time.monotonic() + LATEST_START_S
            where = self.host, self._listeners[0].getsockname()[1], self.opens_browser
            threading.Thread(target=announce, args=where, daemon=True).start()  # the terminal may be frozen
        process = self._process
        if process and ((status := process.poll()) is not None or time.monotonic() - self._heard_s > SILENT_S):
            launch.end(process)
            self._process = None
            self._false_starts = 0 if self._serving else self._false_starts + (status not in (-9, -15))
            how = "hung" if status is None else launch.how_it_ended(status)
            if self._false_starts < MOST_FALSE_STARTS:
                report("restart", f"The monitor {how}; restarting it.")
            else:
                report("no_monitor", f"The monitor {how} at every start; see stages.log. The run goes on without it.")
                self._stop_listening()
        if not self._process and self._listeners and (chain_is_up or time.monotonic() > self._due_s or self._asked()):
            self._start(log)

    def close(self) -> None:
        """If it `stays`, not until the last page has been closed."""
        process, stays, awaited = self._process, self.stays, self._serving or self._asked()
        try:
            if process and process.stdin and awaited:
                with contextlib.suppress(OSError):
                    process.stdin.write(b"stay\n" if stays else b"finish\n")
                with contextlib.suppress(subprocess.TimeoutExpired):
                    process.wait(FAREWELL_S)
                if stays and self._serving and process.poll() is None:
                    print("The monitor stays up until its page is closed, or Ctrl-C.", flush=True)
                    process.wait()
        except KeyboardInterrupt:
            pass
        finally:
            if process:
                launch.end(process)
            self._stop_listening()

    def _asked(self) -> bool:
        return bool(self._listeners and select.select(self._listeners, [], [], 0)[0])

    def _stop_listening(self) -> None:
        while self._listeners:
            self._listeners.pop().close()

    def _start(self, log: IO[bytes]) -> None:
        handed: list[Any] = [each.fileno() for each in self._listeners]
        apart: dict[str, Any] = {"start_new_session": True, "pass_fds": handed}  # from Ctrl-C
        if sys.platform == "win32":
            apart = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
        self._serving, self._heard_s = False, time.monotonic()
        self._process = process = subprocess.Popen(
            [sys.executable, "-P", "-m", "towline.monitor"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=log,
            env={**os.environ, **dict.fromkeys(launch.ONE_THREAD, "1")},
            bufsize=0,
            **apart,
        )
        threading.Thread(target=self._listen, args=(process,), daemon=True).start()

    def _listen(self, process: subprocess.Popen[bytes]) -> None:
        """Its first line is its pid, which Windows needs in order to share a socket. Any later one is a heartbeat."""
        assert process.stdin and process.stdout
        with process.stdout as lines, contextlib.suppress(OSError, ValueError):
            pid = int(lines.readline())
            handed = [each.share(pid).hex() if hasattr(each, "share") else each.fileno() for each in self._listeners]
            process.stdin.write(json.dumps(self._orders | {"host": self.host, "sockets": handed}).encode() + b"\n")
            while lines.read(4096):
                self._heard_s, self._serving = time.monotonic(), True
