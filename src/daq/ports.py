"""Whole sentences from a UDP or a serial port, however they were cut up on the way."""

import re
import socket
import time
from collections.abc import Callable

from daq.motion import TSS1
from streaming.errors import BadInput, Failure

MAX_LINE_BYTES = 4096
MAX_SENDERS = 32  # whose unfinished sentences are kept
WAIT_S = 0.2  # for something to arrive
RETRY_S = 2.0  # between attempts to open a serial port whose plug was pulled
_CHECKSUM = re.compile(r"\*[0-9A-Fa-f]{2}")

Port = Callable[[], tuple[bytes, str]]  # waits a moment, and gives what has arrived with who sent it


def udp_port(address: str, key: str = "navigation.udp") -> Port:
    """`address` is "port" (on loopback) or "host:port"."""
    host, _, port = address.rpartition(":")
    listener = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    try:
        listener.bind((host or "127.0.0.1", int(port)))
    except OSError as error:
        raise Failure(f"Cannot listen on UDP {address}: {error.strerror}. Free the port, or change {key}.") from None
    listener.settimeout(WAIT_S)

    def arrived() -> tuple[bytes, str]:
        try:
            chunk, (sender, sender_port) = listener.recvfrom(65536)
        except OSError:
            return b"", ""
        return chunk, f"{sender}:{sender_port}"

    return arrived


def serial_port(name: str, baud: int, key: str = "navigation.serial") -> Port:
    """It is opened again if its plug is pulled and put back."""
    import serial

    try:
        port = serial.Serial(name, baud, timeout=WAIT_S)
    except (serial.SerialException, ValueError) as error:
        raise BadInput(f"Cannot open the serial port {name} ({error}). Check {key} and its baud rate.") from None

    def arrived() -> tuple[bytes, str]:
        try:
            if not port.is_open:
                time.sleep(RETRY_S)
                port.open()
            return port.read(max(port.in_waiting, 1)), ""
        except OSError:
            port.close()
            return b"", ""

    return arrived


class Framer:
    """A sentence ends with its line, with its checksum, or where the next begins. A datagram's end means nothing."""

    def __init__(self) -> None:
        self._begun: dict[str, str] = {}  # by sender, the newest last
        self._checked = False  # the feed has checksums, so a sentence that stops short of one has lost its end

    def sentences(self, chunk: bytes, sender: str) -> list[str]:
        host = sender.rpartition(":")[0]  # some programs send each datagram from another port
        neighbours = [each for each in self._begun if each.rpartition(":")[0] == host]
        continued = sender if sender in self._begun or not neighbours or chunk[:1] == b"$" else neighbours[-1]
        *lines, rest = re.split(r"[\r\n]", self._begun.pop(continued, "") + chunk.decode("latin-1"))
        *run_together, rest = re.split(r"(?=\$)", rest)
        if _CHECKSUM.search(rest) or TSS1.search(rest):
            lines, rest = [*lines, "".join([*run_together, rest])], ""
        elif rest:
            self._begun = dict([*self._begun.items(), (sender, rest[-MAX_LINE_BYTES:])][-MAX_SENDERS:])
            lines.append("".join([*run_together, "$"]))
        return [sentence for line in lines for sentence in self._whole(line)]

    def _whole(self, line: str) -> list[str]:
        *unended, last = re.split(r"(?=\$)", line)
        self._checked |= bool(_CHECKSUM.search(line))
        kept = [each for each in unended if not (self._checked and each[:1] == "$") or _CHECKSUM.search(each)]
        return [each for each in (*kept, last) if len(each) > 1]
