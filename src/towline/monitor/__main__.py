"""The monitor beside a run. Its orders come on standard input, and later one more line when the run is over."""

import json
import os
import socket
import sys
import threading
import time
from pathlib import Path

from streaming.launch import lifeline

FAREWELL_S = 2.0  # for open pages to fetch the last pings
ABANDONED_S = 4.0  # with no page asking for this long, none is open


def main() -> None:
    if hasattr(os, "nice"):
        os.nice(5)  # however many are watching, the chain comes first
    os.write(1, b"%d\n" % os.getpid())
    with open(0, "rb", buffering=0, closefd=False) as told:
        orders = json.loads(told.readline() or sys.exit(1))
    ending: list[tuple[bool, float]] = []
    descriptor = lifeline()

    def watch_parent() -> None:
        while line := os.read(descriptor, 64):
            ending.append((line.startswith(b"stay"), time.monotonic()))
        os._exit(1)

    threading.Thread(target=watch_parent, daemon=True).start()
    import asyncio

    from towline.monitor.server import Server

    def goes_on() -> bool:
        os.write(1, b"\n")
        if not ending:
            return True
        (stays, since_s), now_s = ending[0], time.monotonic()
        watched = server.asked_s is not None and now_s - server.asked_s < ABANDONED_S
        return watched and (stays or now_s - since_s < FAREWELL_S)

    server = Server(Path(orders["folder"]), orders["host"], orders["controls"], orders["token"])
    asyncio.run(server.serve([_taken_over(each) for each in orders["sockets"]], goes_on))
    os._exit(0)


def _taken_over(handed: int | str) -> socket.socket:
    if sys.platform == "win32":
        return socket.fromshare(bytes.fromhex(str(handed)))
    return socket.socket(fileno=int(handed))


if __name__ == "__main__":
    main()
