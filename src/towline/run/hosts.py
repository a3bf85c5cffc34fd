"""A chain across several computers: their keys, and the node that keeps one stage alive on each."""

import re
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

import zmq.auth

from streaming import launch
from streaming.cores import usable_cores
from streaming.errors import BadInput, Failure
from streaming.sockets import ALLOWED_FOLDER, SECRET_FILE, SUPERVISOR_FILE, Sockets, read_key
from streaming.worker import UNREACHED
from towline.config.loading import load_config


def make_keys(folder: Path, hosts: list[str]) -> None:
    """A folder for each host: its own secret key, the supervisor's public key, and the list of all who may connect."""
    if wrong := [host for host in hosts if not re.fullmatch(r"\w[\w.-]*", host) or hosts.count(host) > 1]:
        raise BadInput(
            f"{wrong[0]!r} will not do as a host's name: use letters, digits, dots and dashes, and each name once."
        )
    if taken := [host for host in hosts if (folder / host).exists()]:
        raise BadInput(f"{folder / taken[0]}: already exists, and keys are never overwritten. Choose another folder.")
    with tempfile.TemporaryDirectory() as scratch:
        pairs = {host: zmq.auth.create_certificates(scratch, host) for host in hosts}
        for host, (_, secret) in pairs.items():
            (folder / host).mkdir(0o700, parents=True)
            (folder / host / ALLOWED_FOLDER).mkdir()
            shutil.copyfile(secret, folder / host / SECRET_FILE)
            (folder / host / SECRET_FILE).chmod(0o600)
            shutil.copyfile(pairs[hosts[0]][0], folder / host / SUPERVISOR_FILE)
            for other, (public, _) in pairs.items():
                shutil.copyfile(public, folder / host / ALLOWED_FOLDER / f"{other}.key")
    print(f"Wrote a folder of keys for each of {', '.join(hosts)} in {folder}. Give each host only its own.")


def serve_stage(config_path: Path, name: str, host: str, keys: Path | None) -> None:
    """Run the stage until the run ends, starting it again whenever it dies."""
    config = load_config(config_path)
    network = config.network
    if name not in network.remote:
        raise BadInput(
            f"{config_path}: network.remote does not list {name}. It lists: {', '.join(network.remote) or 'nothing'}."
        )
    folder = (keys or Path(str(network.keys))).resolve()
    sockets = Sockets(None, host, str(folder))
    try:
        sockets.listen(sockets.context.socket(zmq.PULL))  # so that a wrong address is reported here, and once
    finally:
        sockets.close()
    address = f"tcp://{network.host}:{network.port}"
    supervisor = (address, read_key(folder / SUPERVISOR_FILE)[0].decode())
    search = [str(config_path.resolve().parent)] if config.stage else []
    orders = {"name": name, "token": "", "supervisor": supervisor, "host": host, "keys": str(folder), "path": search}
    stopped = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stopped.set())
    while not stopped.is_set():
        table = config.supervision
        process = launch.launch(
            orders | {"patience_s": table.connect_s, "cores": [table.threads or usable_cores()]}, None
        )
        print(f"{name} is process {process.pid}, for the run at {address}.", flush=True)
        status = _wait(process, stopped)
        launch.end(process)
        if status == 0:
            print("The run has ended.")
            return
        if status == UNREACHED:
            raise Failure(
                f"No answer from a run at {address} for {config.supervision.connect_s:g} s. Check that it is going, "
                f"and that the keys in {folder} are of the same set as its own: an unlisted key gets no answer."
            )
        if status is not None:
            print(f"{name} {launch.how_it_ended(status)}; starting it again.", file=sys.stderr)
            stopped.wait(0.2)


def _wait(process: subprocess.Popen[bytes], stopped: threading.Event) -> int | None:
    while process.poll() is None and not stopped.wait(0.1):
        pass
    return process.poll()
