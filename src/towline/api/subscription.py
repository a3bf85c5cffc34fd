"""Following a run from another program."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from streaming.errors import BadInput
from streaming.sockets import Endpoint, Sockets
from streaming.taps import Subscriber
from towline.output import folder as output
from towline.run.remote_control import addresses

LOOK_S = 0.2


def subscribe(folder: str | Path, stage: str = "inversion", *, wait_s: float = 10.0) -> Iterator[Any]:
    """What `stage` gives out, from now until the run in `folder` ends: Pings, but Blocks from `daq` and `reader` of a
    continuous stream, and dicts from `health`.

    A caller that falls behind skips to the newest, and never holds up the run. Raises BadInput if no run is going on
    there within `wait_s`, or if it has no such stage.
    """
    folder, deadline_s = Path(folder), time.monotonic() + wait_s
    while not output.is_running(folder) and time.monotonic() < deadline_s:
        time.sleep(LOOK_S / 4)
    run, stages = addresses(folder), output.read_json(folder / output.SUMMARY).get("stages", {})
    tapped = [name for name in stages if name != "writer" and not name.startswith("recorder")]
    if stage not in (*tapped, "health"):
        raise BadInput(f"{folder}: its run has no tap called {stage!r}. It has {', '.join(tapped)} and health.")
    return _newest(folder, run, stage)


def _newest(folder: Path, run: dict[str, Any], topic: str) -> Iterator[Any]:
    sockets = Sockets(keys=run["keys"])
    try:
        tap = Subscriber(sockets, Endpoint(*run["taps"]), [topic])
        while (heard := tap.newest(LOOK_S)) or output.is_running(folder):
            if topic in heard:
                yield heard[topic]
    finally:
        sockets.close()
