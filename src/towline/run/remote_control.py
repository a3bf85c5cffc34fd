"""Reaching a run from another process, through the addresses in its folder."""

import time
from pathlib import Path
from typing import Any

import zmq

from streaming import wire
from streaming.errors import BadInput, Failure
from streaming.sockets import Endpoint, Sockets
from towline.output import folder as output

ANSWER_S = 6
HEARD_S = 2.0  # a command that the run has not read by then is void, so that none takes effect after it has failed


def addresses(folder: Path) -> dict[str, Any]:
    found = output.read_json(folder / output.ADDRESSES)
    if not found or not output.is_running(folder):
        raise BadInput(f"{folder}: no run is going on here. Name the --out folder of one that is.")
    return found


def send_command(folder: Path, request: dict[str, Any]) -> str:
    run = addresses(folder)
    sockets = Sockets(keys=run["keys"])
    try:
        socket = sockets.connect(sockets.context.socket(zmq.DEALER), Endpoint(*run["control"]))
        socket.send_multipart(wire.encode("request", request, token=run["token"], expires_s=time.time() + HEARD_S))
        if not socket.poll(1000 * ANSWER_S):
            raise Failure(
                f"The run in {folder} did not answer in {ANSWER_S} s: the command was NOT carried out. Give it again."
            )
        reply = wire.decode(socket.recv_multipart())[1]["body"]
    finally:
        sockets.close()
    if not reply["ok"]:
        raise (Failure if reply.get("status") == Failure.status else BadInput)(reply["text"])
    return str(reply["text"])
