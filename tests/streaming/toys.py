"""Small stages for the supervisor's tests, run in real processes."""

import ctypes
import json
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from streaming.errors import Failure
from streaming.messages import Ping
from streaming.stage import Stage


class Counter:
    def __init__(self, count, size=16, pause_s=0.0, idle=False):
        self.count, self.size, self.pause_s, self.idle, self.state = count, size, pause_s, idle, 0

    def read(self):
        if self.state == self.count:
            time.sleep(0.01)
            return [] if self.idle else None
        time.sleep(self.pause_s)
        self.state += 1
        return [Ping(self.state - 1, 1.0, 0.0, "raw", np.zeros(1), {"raw": np.full((1, self.size), self.state - 1.0)})]


class Summing(Stage):
    """Gives each ping out one late, with the sum of all so far in a private field. It fails as ordered at ping `at`."""

    reads = ("raw",)

    def __init__(self, fault=None, at=None):
        self.fault, self.at, self.state = fault, at, {"sum": 0.0, "held": []}

    def process(self, ping):
        if self.fault and (ping.number == self.at or self.at is None):
            if self.fault == "segfault":
                ctypes.string_at(0)
            if self.fault == "hang":
                time.sleep(3600)
            raise Failure("The toy is out of ink.") if self.fault == "failure" else RuntimeError("a toy's bug")
        yield from self.finish()
        self.state["sum"] += ping.traces["raw"].mean()
        self.state["held"] = [replace(ping, header_depth_m=self.state["sum"])]

    def finish(self):
        held, self.state["held"] = self.state["held"], []
        yield from held


class Collector(Stage):
    def __init__(self, path, pause_s=0.0, reads=()):
        self.path, self.pause_s, self.reads, self.state = Path(path), pause_s, reads, []

    def process(self, ping):
        time.sleep(self.pause_s)
        self.state.append([ping.number, ping.header_depth_m, list(ping.flags)])
        return ()

    def finish(self):
        self.path.write_text(json.dumps(self.state))
        return ()
