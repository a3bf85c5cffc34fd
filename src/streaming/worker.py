"""A stage's process: `python -m streaming.worker`. Its orders come on standard input, whose closing ends it."""

import contextlib
import gc
import importlib
import json
import os
import shutil
import sys
import threading
import time
import traceback
from collections.abc import Iterable
from typing import Any, NoReturn

import zmq

from streaming import wire
from streaming.cores import Cores
from streaming.errors import Failure
from streaming.launch import lifeline
from streaming.links import LostMessage
from streaming.node import Interrupt, Node, Vitals
from streaming.sockets import Endpoint, Sockets
from streaming.stage import Stage
from streaming.this_process import ThisProcess

HEARTBEAT_S = 0.25
CLOSING_S = 3.0
UNREACHED = 3  # exit status of a worker on another host that cannot hear its supervisor


class ControlLine:
    """One thread's line to the supervisor. Each message is [kind, header, attached frames …]."""

    def __init__(self, sockets: Sockets, supervisor: Endpoint, identity: dict[str, Any]) -> None:
        self.socket = sockets.connect(sockets.context.socket(zmq.DEALER), supervisor)
        self.identity = identity

    def send(self, kind: str, body: Any = None, attached: Iterable[Any] = ()) -> None:
        self.socket.send_multipart([*wire.encode(kind, body, **self.identity), *attached], copy=False)

    def receive(self) -> tuple[str, Any, list[bytes]]:
        frames = self.socket.recv_multipart()
        kind, header = wire.decode(frames[:2])
        return kind, header["body"], frames[2:]


def load(path: str) -> Any:
    module, _, name = path.partition(":")
    return getattr(importlib.import_module(module), name)


class Worker:
    def __init__(self, orders: dict[str, Any]) -> None:
        self.orders, self.vitals, self.stage = orders, Vitals(), None
        self.sockets = Sockets(orders.get("folder"), orders["host"], orders.get("keys"))
        self.identity = {"name": orders["name"], "pid": os.getpid(), "token": orders["token"], "host": orders["host"]}
        self.supervisor = Endpoint(*orders["supervisor"])
        self.control = ControlLine(self.sockets, self.supervisor, self.identity)

    def run(self) -> NoReturn:
        threading.Thread(target=self._beat, daemon=True).start()
        threading.Thread(target=self._watch_parent, args=[lifeline()], daemon=True).start()
        try:
            self._serve()
        except Exception as error:
            summary = f"{type(error).__name__}: {str(error).strip().splitlines()[0] if str(error).strip() else ''}"
            self.control.send(
                "crashed",
                {
                    "text": summary[:300],
                    "traceback": traceback.format_exc(),
                    "taken": None if isinstance(error, LostMessage) else self.vitals.tally.taken,
                },
            )
            self.control.socket.poll(2000)
            self._leave(1)
        self._leave(0)

    def _serve(self) -> None:
        self.control.send("hello")
        kind, spec, _ = self.control.receive()
        if kind != "build":
            return
        node, ThisProcess.cores = None, Cores(*self.orders.get("cores", ()))
        gc.disable()
        try:
            self.stage = load(spec["factory"])(**spec["arguments"])
            if isinstance(self.stage, Stage):
                self.stage.start()
            # Loading makes very many objects that stay. A collection would walk them all, for longer than a ping takes.
            gc.freeze()
            gc.set_threshold(20_000)  # a ping is hundreds of objects, and almost none is in a cycle
            gc.enable()
            node = Node(
                self.orders["name"],
                self.stage,
                self.sockets,
                self.control,
                Endpoint(*spec["hub"]),
                self.vitals,
                self.orders.get("folder"),
            )
            self.control.send("ready", node.inlet())
        except Failure as failure:
            self.control.send("failed", {"text": str(failure), "status": failure.status, "draining": False})
            while self.control.receive()[0] != "exit":
                pass
            return
        order = None
        while order is None or order.kind != "exit":
            try:
                if order:
                    self._epoch(node, order)
                node.idle()
            except Interrupt as interrupt:
                order = interrupt

    def _epoch(self, node: Node, order: Interrupt) -> None:
        try:
            node.run(order.body, order.attached)
        except Failure as failure:
            self.vitals.busy_since_s = None
            self.control.send("failed", {"text": str(failure), "status": failure.status, "draining": True})
            node.end()  # the later stages still finish what they hold

    def _beat(self) -> None:
        line = ControlLine(self.sockets, self.supervisor, self.identity)
        line.socket.sndtimeo = 0  # once the supervisor has refused our key, a send would block for ever
        answered_s = time.monotonic()
        while True:
            vitals, since_s = self.vitals, self.vitals.busy_since_s
            beat = {
                "pings_in": vitals.tally.pings_in,
                "pings_out": vitals.tally.pings_out,
                "samples": vitals.tally.samples,
                "busy_s": vitals.busy_s,
                "stuck_s": 0.0 if since_s is None else time.monotonic() - since_s,
                "latency_s": vitals.latency_s,
                "status": dict(getattr(self.stage, "status", {})),
                "compiling": ThisProcess.compiling(),
                "steady_s": time.monotonic(),
            }
            with contextlib.suppress(zmq.Again):
                line.send("beat", beat)
            time.sleep(HEARTBEAT_S)
            while line.socket.poll(0):
                answered_s = time.monotonic()
                if line.receive()[0] == "die":
                    os._exit(1)
            if time.monotonic() - answered_s > self.orders.get("patience_s", float("inf")):
                os._exit(UNREACHED)

    def _watch_parent(self, descriptor: int) -> None:
        """However the parent ends, the pipe closes: so no process is left behind, on any system."""
        while os.read(descriptor, 1024):
            pass
        if isinstance(self.stage, Stage):
            with contextlib.suppress(Failure):
                self.stage.abandon()
        if self.orders.get("folder"):
            shutil.rmtree(self.orders["folder"], ignore_errors=True)  # the dead parent cannot
        os._exit(1)

    def _leave(self, status: int) -> NoReturn:
        """By `os._exit`, and not waiting long: closing a sound card that has vanished hangs for ever."""
        closing = threading.Thread(target=getattr(self.stage, "close", lambda: None), daemon=True)
        closing.start()
        closing.join(CLOSING_S)
        with contextlib.suppress(OSError):
            sys.stdout.flush()
        os._exit(status)


if __name__ == "__main__":
    Worker(json.loads(sys.stdin.buffer.readline())).run()
