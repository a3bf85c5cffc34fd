"""Where sockets listen and how they are secured: ipc or loopback by default, CURVE with a list of keys otherwise."""

import ipaddress
import itertools
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import zmq

from streaming.errors import BadInput, Failure
from streaming.wire import MAX_BYTES

LOOPBACK = "127.0.0.1"
MAX_IPC_PATH = 100
SECRET_FILE, SUPERVISOR_FILE, ALLOWED_FOLDER = "host.key_secret", "supervisor.key", "allowed"


@dataclass(frozen=True)
class Endpoint:
    """An address, and the public key of whoever listens there if it is secured."""

    address: str
    key: str | None = None

    def plain(self) -> tuple[str, str | None]:
        return self.address, self.key


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def read_key(path: Path) -> tuple[bytes, bytes | None]:
    from zmq.auth import load_certificate

    try:
        return load_certificate(path)
    except (OSError, ValueError):
        raise BadInput(
            f"{path}: is missing or is not a key. Make a set with `towline keys`, and give each host its folder."
        ) from None


class Sockets:
    """Makes one process's sockets. `folder` is the run's private one, for ipc; `keys` turns on CURVE."""

    def __init__(self, folder: str | None = None, host: str = LOOPBACK, keys: str | None = None) -> None:
        if not keys and not is_loopback(host):
            raise BadInput(
                f"Listening on {host} needs keys: set keys under [network] to a folder made by `towline keys`."
            )
        self.folder, self.host, self.keys = folder, host, keys
        self.pair = read_key(Path(keys) / SECRET_FILE) if keys else None
        self.context = zmq.Context()
        self.context.setsockopt(zmq.LINGER, 0)
        self._numbers = itertools.count()
        self._guard: Any = None

    def listen(self, socket: zmq.Socket, port: int | None = None) -> Endpoint:
        """Bind, on ipc where nothing asks for tcp. Paths hold the pid: a second bind would silently take one over."""
        # ZeroMQ drops what exceeds its limit without a word, so ours, which reports, must trip first.
        socket.maxmsgsize = 4 * MAX_BYTES
        path = f"{self.folder}/{os.getpid()}-{next(self._numbers)}"
        if self.folder and not self.pair and port is None and zmq.has("ipc") and len(path.encode()) < MAX_IPC_PATH:
            socket.bind(f"ipc://{path}")
            return Endpoint(f"ipc://{path}")
        if self.pair:
            self._admit_only_listed_keys()
            socket.curve_publickey, socket.curve_secretkey = self.pair[0], self.pair[1] or b""
            socket.curve_server = True
        try:
            socket.bind(f"tcp://{LOOPBACK if self.host == 'localhost' else self.host}:{port or '*'}")
        except zmq.ZMQError as error:
            fix = (
                "Stop what is using it, or choose another port"
                if error.errno == zmq.EADDRINUSE
                else "Use one of this computer's own addresses"
            )
            raise Failure(
                f"Cannot listen on {self.host}, port {port or 'any'}: {os.strerror(error.errno or 0)}. {fix}."
            ) from None
        return Endpoint(socket.getsockopt_string(zmq.LAST_ENDPOINT), self.pair[0].decode() if self.pair else None)

    def connect(self, socket: zmq.Socket, endpoint: Endpoint) -> zmq.Socket:
        if endpoint.key:
            if not self.pair:
                raise BadInput(f"{endpoint.address} is secured: give this host's folder of keys.")
            socket.curve_publickey, socket.curve_secretkey = self.pair[0], self.pair[1] or b""
            socket.curve_serverkey = endpoint.key.encode()
        socket.reconnect_ivl = 20
        socket.connect(endpoint.address)
        return socket

    def close(self) -> None:
        if self._guard:
            self._guard.stop()
        self.context.destroy(linger=0)

    def _admit_only_listed_keys(self) -> None:
        """CURVE alone would admit anyone who knows our public key."""
        if self._guard is None:
            from zmq.auth.thread import ThreadAuthenticator

            self._guard = ThreadAuthenticator(self.context)
            self._guard.start()
            self._guard.configure_curve(location=str(Path(str(self.keys)) / ALLOWED_FOLDER))
