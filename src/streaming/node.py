"""The loop that runs one stage or source in its own process."""

import time
from collections.abc import Iterable
from dataclasses import astuple, dataclass, field
from typing import Any, Protocol

import zmq

from streaming import wire
from streaming.contracts import Contract
from streaming.demand import Tap, thinned
from streaming.links import BATCH_BYTES, DATA, QUEUE, Receiver, Sender, queue_before
from streaming.messages import Block, Message, Note, Ping
from streaming.snapshots import Snapshot, frames_of, set_aside
from streaming.sockets import Endpoint, Sockets
from streaming.stage import Stage, feed
from streaming.this_process import ThisProcess

CHECKPOINT, END = "checkpoint", "end"
SKIPPED = "skipped"
MAX_HELD = 256
MAX_WHOLE = 12  # beyond so many, a ping that may yet be skipped keeps only a few of its traces
BULKY_FIELDS = ("upgoing", "demultiple")
PATIENCE_MS = 30  # in a backlog, for the next ping to overlap with those under way
MAX_HELD_S = 0.1  # for which a message waits for its batch, even in a backlog


class Control(Protocol):
    socket: zmq.Socket

    def send(self, kind: str, body: Any = None, attached: Iterable[Any] = ()) -> None: ...

    def receive(self) -> tuple[str, Any, list[bytes]]: ...


class Interrupt(Exception):
    """The supervisor wants something that ends the current epoch."""

    def __init__(self, kind: str, body: Any, attached: list[bytes]) -> None:
        self.kind, self.body, self.attached = kind, body, attached


@dataclass
class Tally:
    """What has passed through, saved with the stage's state."""

    taken: int = 0
    pings_in: int = 0
    pings_out: int = 0
    samples: int = 0
    held: list[Ping] = field(default_factory=list)  # taken in and not yet given out


@dataclass
class Vitals:
    """Read by the heartbeat's thread."""

    busy_since_s: float | None = None
    busy_s: float = 0.0
    latency_s: float | None = None  # from the source's delivery to this stage's output
    tally: Tally = field(default_factory=Tally)


class Node:
    def __init__(
        self,
        name: str,
        stage: Any,
        sockets: Sockets,
        control: Control,
        hub: Endpoint,
        vitals: Vitals,
        folder: str | None = None,
    ) -> None:
        """`folder` is the supervisor's, if that is on this host."""
        self.folder = folder
        self.name, self.stage, self.sockets, self.control, self.vitals = name, stage, sockets, control, vitals
        self.queue = queue_before(stage) if isinstance(stage, Stage) else QUEUE
        self.receiver = Receiver(sockets, self.queue) if isinstance(stage, Stage) else None  # else it is a source
        self.sender: Sender | None = None
        self.tap = Tap(sockets, hub)
        self.later: tuple[str, ...] = ()  # the stages after this one
        self.wanted: tuple[str, ...] | None = None  # what they read of a ping's bulk; None for all
        self.spent: tuple[str, ...] = ()  # the fields that none of them reads
        self.initial, self._flushed_s = self._snapshot(), 0.0
        self.stopping, self.epoch, self.born_s, self.tapped = False, 0, 0.0, -1

    def inlet(self) -> dict[str, Any] | None:
        """What the stage before needs to know."""
        if self.receiver is None:
            return None
        contract = astuple(Contract.of(self.name, self.stage))
        return {"endpoint": self.receiver.endpoint.plain(), "queue": self.queue, "contract": contract}

    def run(self, order: dict[str, Any], snapshot: list[bytes]) -> None:
        """One epoch, from `snapshot` to the end of the stream."""
        self.epoch, self.stopping = order["epoch"], self.stopping or order["stopping"]
        self.later, self.wanted, self.spent = order["later"], order["wanted"], order["spent"]
        self._restore(frames_of(snapshot or self.initial))
        if self.sender:
            self.sender.socket.close()
        inlet = order["downstream"]
        self.sender = inlet and Sender(self.sockets, Endpoint(*inlet["endpoint"]), self.epoch, inlet["queue"])
        if self.receiver:
            self.receiver.expect(self.epoch)
        if self.sender:
            self._await(self.sender.socket, zmq.POLLOUT)
        self.control.send("started", {"epoch": self.epoch})
        if self.receiver:
            with ThisProcess.cores.claimed(1):
                self._consume(self.receiver, order)
        else:
            self._produce(order["checkpoint_s"])
        self.end()

    def end(self) -> None:
        self._send(END, None)
        tally = self.vitals.tally
        counts = {"pings_in": tally.pings_in, "pings_out": tally.pings_out, "samples": tally.samples}
        self.control.send("done", {"epoch": self.epoch, **counts, "status": dict(getattr(self.stage, "status", {}))})

    def idle(self) -> None:
        while True:
            self._obey()

    def _produce(self, checkpoint_s: float) -> None:
        last_s, number, fresh = time.monotonic(), 0, False
        while True:
            while self.control.socket.poll(0):
                self._obey()
            if self.stopping and hasattr(self.stage, "stop"):
                self.stage.stop()  # it gives up what it has already taken in, then ends by itself
            elif self.stopping:
                return
            self.vitals.busy_since_s = time.monotonic()
            messages = self.stage.read()
            self.vitals.busy_since_s = None
            if messages is None:
                return
            self.born_s, fresh = time.time(), fresh or bool(messages)
            self._give(messages)
            if not messages or time.monotonic() - self._flushed_s > MAX_HELD_S:
                self._flush()
            if fresh and time.monotonic() - last_s > checkpoint_s:
                last_s, number, fresh = time.monotonic(), number + 1, False
                self._checkpoint(number)

    def _consume(self, receiver: Receiver, order: dict[str, Any]) -> None:
        after_ping = backlog = False
        while True:
            waiting = bool(receiver.batched or receiver.socket.get(zmq.EVENTS))
            backlog |= waiting and after_ping
            if not waiting:  # so only a backlog is overlapped or sent in batches, and a live ping never waits
                self._flush()
                if not (backlog and self._await(receiver.socket, zmq.POLLIN, PATIENCE_MS)):
                    backlog = False
                    self._settle()
                    self._flush()
                    self._await(receiver.socket, zmq.POLLIN)
            elif not receiver.batched:
                if time.monotonic() - self._flushed_s > MAX_HELD_S:
                    self._flush()
                self._await(receiver.socket, zmq.POLLIN)
            try:
                taken = receiver.take()
            except wire.WireError as error:
                self.control.send("warning", {"code": "bad_message", "text": f"{self.name}: {error}. It was ignored."})
                continue
            if taken is None:
                continue
            topic, header = taken
            after_ping = isinstance(header["body"], Ping)
            if topic == CHECKPOINT:
                self._settle()
                self._checkpoint(header["body"])
                continue
            self.born_s = header["born_s"]
            self._work(header["body"], order)
            if topic == END:
                return

    def _work(self, message: Message | None, order: dict[str, Any]) -> None:
        """Process one message, or with None drain the stage."""
        tally = self.vitals.tally
        tally.taken += 1
        if order["careful"]:
            # After a crash, say what is next before touching it: a hard crash gives no chance afterwards.
            self.control.send("next", {"epoch": self.epoch, "taken": tally.taken})
            while self._obey() != "proceed":
                pass
        if isinstance(message, Ping):
            tally.pings_in += 1
            tally.held = [*tally.held[-MAX_HELD:], message] if self.sender else []
            if len(tally.held) > MAX_WHOLE:
                tally.held[-2] = thinned(tally.held[-2], ()).without(BULKY_FIELDS)
        elif isinstance(message, Block):
            tally.samples = message.end_sample
        skips = dict(order["skips"]).get(tally.taken, 0)
        if self.sender and (skips or (isinstance(message, Ping) and SKIPPED in message.flags)):
            self._settle()
            self._give(self._skip(message, skips))
        else:
            self.vitals.busy_since_s = time.monotonic()
            self._give(self.stage.finish() if message is None else feed(self.stage, message))
        if order["careful"]:
            self._settle()
            self.control.send("passed", {"taken": tally.taken})
        if not self.sender and isinstance(message, Ping):
            tally.pings_out += 1
            self.vitals.latency_s = time.time() - self.born_s

    def _settle(self) -> None:
        self.vitals.busy_since_s = time.monotonic()
        self._give(self.stage.settle())

    def _skip(self, message: Message | None, level: int) -> Iterable[Message]:
        """Go round a message that keeps crashing the stage: first alone, then with all that the stage still holds."""
        if isinstance(message, Block):
            yield Note(
                "skipped_block", f"A block at sample {message.first_sample} crashed {self.name} three times: left out."
            )
            return
        if level < 2 and message is not None:
            yield from self.stage.finish()
        else:
            self.stage.state = wire.decode(self.initial, state=True)[1]["body"][0]
        for ping in list(self.vitals.tally.held):
            if SKIPPED not in ping.flags:
                yield Note(
                    "skipped_ping",
                    f"Ping {ping.number} crashed {self.name} three times: it is flagged and not processed.",
                )
            yield ping.with_flags(SKIPPED)

    def _give(self, messages: Iterable[Message]) -> None:
        vitals, tally = self.vitals, self.vitals.tally
        for message in messages:
            self._rest()
            if not isinstance(message, Block | Ping | Note):
                raise TypeError(f"{self.name} yielded a {type(message).__name__}; a stage yields pings")
            if isinstance(message, Ping):
                tally.pings_out += 1
                tally.held = [ping for ping in tally.held if ping.number > message.number]
            elif isinstance(message, Block):
                tally.samples = message.end_sample
            self._send(DATA, self._lightened(message) if isinstance(message, Ping) else message)
            if not isinstance(message, Note):
                vitals.latency_s = time.time() - self.born_s
                self._publish(message)
            elif not self.sender:  # no writer comes after it
                self.control.send("warning", {"code": message.code, "text": message.text})
            vitals.busy_since_s = time.monotonic()
        self._rest()

    def _lightened(self, ping: Ping) -> Ping:
        ping = ping.without(self.spent)
        return ping if self.wanted is None or self.tap.heard(self.later) else thinned(ping, self.wanted)

    def _rest(self) -> None:
        if self.vitals.busy_since_s is not None:
            self.vitals.busy_s += time.monotonic() - self.vitals.busy_since_s
        self.vitals.busy_since_s = None

    def _publish(self, message: Block | Ping) -> None:
        place = message.number if isinstance(message, Ping) else message.first_sample
        if place > self.tapped:  # not again while catching up after a restart
            self.tapped = place
            self.tap.publish(self.name, message)

    def _send(self, topic: str, body: Any) -> None:
        if not self.sender:
            return
        frames = self.sender.frames(topic, body, born_s=self.born_s)
        if topic == DATA and not isinstance(body, Block) and self.sender.hold(frames):
            if self.sender.held_bytes > BATCH_BYTES:
                self._flush()
        else:
            self._flush()
            self._offer(self.sender, frames)

    def _flush(self) -> None:
        if self.sender and self.sender.held_bytes:
            self._offer(self.sender, self.sender.batch())
        self._flushed_s = time.monotonic()

    def _offer(self, sender: Sender, frames: list[Any]) -> None:
        while not sender.offer(frames):
            self._await(sender.socket, zmq.POLLOUT)

    def _await(self, socket: zmq.Socket, event: int, timeout_ms: int = -1) -> bool:
        """Wait for a socket, and obey the supervisor meanwhile."""
        while True:
            with ThisProcess.cores.claimed(-1):
                ready = dict(zmq.zmq_poll([(self.control.socket, zmq.POLLIN), (socket, event)], timeout_ms))
            if self.control.socket in ready:
                self._obey()
            elif socket in ready or timeout_ms >= 0:
                return socket in ready

    def _obey(self) -> str:
        kind, body, attached = self.control.receive()
        if kind in ("start", "exit"):
            raise Interrupt(kind, body, attached)
        if kind == "stop":
            self.stopping = True
        elif kind == "command" and time.monotonic() < body["until_s"]:  # else it has been reported as failed
            answer = self.stage.obey(body["kind"], body["detail"])
            if body["number"] is not None:
                self.control.send("obeyed", {"number": body["number"], "answer": answer})
        return kind

    def _checkpoint(self, number: int) -> None:
        snapshot = set_aside(self._snapshot(), self.folder)
        self.control.send("snapshot", {"epoch": self.epoch, "number": number}, snapshot)
        self._send(CHECKPOINT, number)

    def _snapshot(self) -> list[Any]:
        return wire.encode("state", (self.stage.state, self.vitals.tally), state=True)

    def _restore(self, snapshot: Snapshot) -> None:
        state, self.vitals.tally = wire.decode(snapshot, state=True)[1]["body"]
        self.vitals.busy_since_s = None
        self.stage.state = state
