"""The last stage: each ping's results to disk as soon as they exist."""

import copy
import json
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, fields, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from streaming.errors import Failure
from streaming.files import write_all
from streaming.messages import Estimate, Message, Note, Ping
from streaming.stage import Stage
from towline.output import history
from towline.output.folder import ESTIMATES, GEOMETRY, HORIZONS
from towline.output.geometry import geometry_row
from towline.output.sections import SECTIONS, Provenance, depth_axis_of, stored_shape

VERSION = 1
MAX_GAPS = 1000  # listed one by one; the count goes on


@dataclass(frozen=True)
class Wanted:
    """`fitted` says that pings will have modelled traces, and `geometry` that they will have that."""

    sections: tuple[str, ...]
    history: bool = True
    fitted: bool = False
    provenance: Provenance = field(default_factory=Provenance)
    geometry: bool = False


@dataclass
class Written:
    """How far each file has got, and the digest for the summary."""

    sizes: dict[str, int] = field(default_factory=dict)
    shape: tuple[int, int] | None = None  # of the first ping, which the history's records keep
    depth_axis: tuple[int, int] | None = None
    traces: int = 0
    pings: int = 0
    kind: str | None = None
    notes: dict[str, dict[str, Any]] = field(default_factory=dict)
    gaps: list[dict[str, Any]] = field(default_factory=list)
    flags: dict[str, int] = field(default_factory=dict)
    dead: dict[str, int] = field(default_factory=dict)  # pings, for each hydrophone
    reversed: dict[str, int] = field(default_factory=dict)
    latest: dict[str, Any] = field(default_factory=dict)


def iso_time(utc_s: float | None) -> str | None:
    return (
        None
        if utc_s is None
        else datetime.fromtimestamp(utc_s, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
    )


def estimate_row(ping: Ping) -> dict[str, Any]:
    def rounded(value: Any, digits: int) -> Any:
        if isinstance(value, dict):
            return {name: rounded(item, digits) for name, item in value.items()}
        if isinstance(value, float | np.number):
            return float(f"{value:.{digits}g}") if math.isfinite(value) else None
        return value

    estimate = ping.estimate or Estimate({"water_depth_m": None}, {"water_depth_m": None})
    latitude_deg, longitude_deg = ping.position_deg or (None, None)
    grid_m = ping.grid_m
    held = {each.name: getattr(estimate, each.name) for each in fields(estimate)}
    return {
        "version": VERSION,
        "ping": ping.number,
        "line": ping.line,
        "utc": iso_time(ping.utc_s),
        "along_track_m": None if ping.along_track_m is None else round(ping.along_track_m, 3),
        "latitude_deg": rounded(latitude_deg, 11),
        "longitude_deg": rounded(longitude_deg, 11),
        **({"easting_m": rounded(grid_m[0], 11), "northing_m": rounded(grid_m[1], 11)} if grid_m else {}),
        **{name: rounded(value, 7 if name == "values" else 3) for name, value in held.items()},
        "flags": list(ping.flags),
        "events": [{"kind": event.kind, **event.detail} for event in ping.events],
    }


class Writer(Stage):
    """After a restart the same pings come again. Bytes that are already on disk are left alone, so whoever is reading
    the folder never sees a ping twice, or vanish."""

    reads_notes = True

    def __init__(self, folder: Path, wanted: Wanted) -> None:
        self.folder, self.wanted = folder, wanted
        drawn_from = [field for name in wanted.sections for field in SECTIONS[name].reads]
        self.reads = (
            "estimate",
            "picks",
            *drawn_from,
            *["raw_digest"] * wanted.history,
            *["geometry"] * wanted.geometry,
        )
        self._layout: history.Layout | None = None
        self.state = Written()
        self.status: dict[str, Any] = {}
        # Estimates go last: a ping that is listed there is whole in the others.
        names = [*(f"{name}.sgy" for name in wanted.sections), *[history.HISTORY] * wanted.history]
        names += [*[GEOMETRY] * wanted.geometry, HORIZONS, ESTIMATES]
        try:
            self._files = {name: (folder / name).open("a+b", buffering=0) for name in names}
        except OSError as error:
            raise Failure(f"{folder}: cannot write results ({error.strerror}). Choose another --out.") from None

    def process(self, message: Ping | Note) -> Iterator[Message]:
        state = self.state
        if isinstance(message, Note):
            state.notes.setdefault(message.code, {"code": message.code, "text": message.text, "count": 0})["count"] += 1
            state.notes[message.code]["latest"] = message.text
            if message.code == "gap" and len(state.gaps) < MAX_GAPS:
                state.gaps.append(message.detail)
        else:
            self._write(message)
        self._digest()
        yield from ()

    def finish(self) -> Iterator[Message]:
        self._digest()
        self._cut_back()
        yield from ()

    def close(self) -> None:
        for file in self._files.values():
            file.close()

    def _digest(self) -> None:
        """A copy, since the heartbeat reads it from another thread."""
        self.status = {name: copy.copy(value) for name, value in vars(self.state).items() if name != "sizes"}

    def _write(self, ping: Ping) -> None:
        state, wanted, row, shape = self.state, self.wanted, estimate_row(ping), ping.shape
        state.shape, state.depth_axis = state.shape or stored_shape(ping), state.depth_axis or depth_axis_of(ping)
        provenance = replace(wanted.provenance, depth_axis=state.depth_axis)
        parts = {}
        for name in wanted.sections:
            head = b"" if state.pings else SECTIONS[name].header(ping, provenance)
            parts[f"{name}.sgy"] = head + SECTIONS[name].records(ping, state.pings, state.traces, provenance)
        if wanted.history:
            layout = self._layout = self._layout or history.Layout.of(state.shape, wanted.fitted)
            parts[history.HISTORY] = (b"" if state.pings else layout.header()) + history.ping_record(ping, layout)
        if wanted.geometry:
            parts[GEOMETRY] = json.dumps(geometry_row(ping), separators=(",", ":")).encode() + b"\n"
        picks = "".join(f"{ping.number},{pick.horizon},{pick.time_s:.7f},{pick.kind}\n" for pick in ping.picks)
        parts[HORIZONS] = (picks if state.pings else "ping,horizon,time_s,kind\n" + picks).encode()
        parts[ESTIMATES] = json.dumps(row).encode() + b"\n"
        try:
            for name, content in parts.items():
                self._put(name, content)
        except OSError as error:
            self._cut_back()
            raise Failure(
                f"{self.folder}: cannot write results ({error.strerror}). The first {state.pings} pings are intact. "
                "Free space, or turn the sections off with sections = [] under [output]."
            ) from None
        state.sizes = {name: state.sizes.get(name, 0) + len(content) for name, content in parts.items()}
        state.pings, state.traces, state.kind, state.latest = state.pings + 1, state.traces + shape[0], ping.kind, row
        for counts, keys in ((state.flags, ping.flags), (state.dead, ping.dead), (state.reversed, ping.reversed)):
            for key in map(str, keys):
                counts[key] = counts.get(key, 0) + 1

    def _put(self, name: str, content: bytes) -> None:
        file, at = self._files[name], self.state.sizes.get(name, 0)
        file.seek(at)
        there = file.read(len(content))
        if not content.startswith(there):
            file.truncate(at)
            there = b""
        write_all(file, content[len(there) :])

    def _cut_back(self) -> None:
        for name, file in self._files.items():
            file.truncate(self.state.sizes.get(name, 0))
