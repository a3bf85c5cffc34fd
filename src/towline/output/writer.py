"""The last stage: each ping's results to disk as soon as they exist."""

import json
import math
import shutil
from collections.abc import Iterator
from dataclasses import dataclass, field, fields, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from streaming.errors import Failure
from streaming.messages import Estimate, Message, Note, Ping
from streaming.stage import Stage
from towline.output import history
from towline.output.files import GrowingFile
from towline.output.folder import ESTIMATES, GATHERS, GEOMETRY, HORIZONS
from towline.output.gathers import gathers_row
from towline.output.geometry import geometry_row
from towline.output.sections import SECTIONS, Provenance, depth_axis_of, stored_shape

VERSION = 1
MAX_GAPS = 1000  # listed one by one; the count goes on
SPARE_PINGS = 4  # that must fit on the disk, besides what is reserved


@dataclass(frozen=True)
class Wanted:
    """`fitted` says that pings will have modelled traces, and `geometry` that they will have a rig and a fit."""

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
    gather_x_m: float | None = None  # the place of the last ping's midpoint gather
    traces: int = 0
    pings: int = 0
    kind: str | None = None
    notes: dict[str, dict[str, Any]] = field(default_factory=dict)
    gaps: list[dict[str, Any]] = field(default_factory=list)
    flags: dict[str, int] = field(default_factory=dict)
    dead: dict[str, int] = field(default_factory=dict)  # pings, for each hydrophone
    reversed: dict[str, int] = field(default_factory=dict)
    latest: dict[str, Any] = field(default_factory=dict)
    ping_bytes: int = 0  # in all the files
    shed_at: int | None = None  # the ping from which, for want of space, only estimates and horizons are written
    earlier: dict[str, int] = field(default_factory=dict)  # how many of each note and flag an earlier run had,
    earlier_pings: int = 0  # and how many pings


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
        "line_name": ping.line_name,
        "utc": iso_time(ping.utc_s),
        "along_track_m": None if ping.along_track_m is None else round(ping.along_track_m, 3),
        "latitude_deg": rounded(latitude_deg, 11),
        "longitude_deg": rounded(longitude_deg, 11),
        **({"fix_quality": ping.fix_quality} if ping.fix_quality else {}),
        **({} if ping.headers is None else {"window_shift_s": round(ping.window_shift_s, 7)}),
        **({} if ping.heave_m is None else {"heave_m": round(ping.heave_m, 3)}),
        **({"easting_m": rounded(grid_m[0], 11), "northing_m": rounded(grid_m[1], 11)} if grid_m else {}),
        **{name: rounded(value, 7 if name == "values" else 3) for name, value in held.items()},
        "flags": list(ping.flags),
        "events": [{"kind": event.kind, **event.detail} for event in ping.events],
    }


class Writer(Stage):
    """An earlier run has `delivered` so many pings. `reserve_bytes` of the disk are left to the recording."""

    reads_notes = True

    def __init__(self, folder: Path, wanted: Wanted, delivered: int = 0, reserve_bytes: float = 0) -> None:
        self.folder, self.wanted, self.delivered, self.reserve_bytes = folder, wanted, delivered, reserve_bytes
        drawn_from = [field for name in wanted.sections for field in SECTIONS[name].reads]
        self.reads = (
            "estimate",
            "picks",
            *drawn_from,
            *["raw_digest"] * wanted.history,
            *["geometry", "waveform_fit"] * wanted.geometry,
        )
        self._layout: history.Layout | None = None
        self.state = Written()
        self.status: dict[str, Any] = {}
        # Estimates go last: a ping that is listed there is whole in the others.
        names = [*(f"{name}.sgy" for name in wanted.sections), *[history.HISTORY] * wanted.history]
        names += [*[GEOMETRY, GATHERS] * wanted.geometry, HORIZONS, ESTIMATES]
        try:
            self._files = {name: GrowingFile(folder / name) for name in names}
        except OSError as error:
            raise Failure(f"{folder}: cannot write results ({error.strerror}). Choose another --out.") from None

    def process(self, message: Ping | Note) -> Iterator[Message]:
        state = self.state
        if state.earlier_pings != self.delivered:
            self._count_earlier()
        catching_up = state.pings < self.delivered
        if isinstance(message, Note):
            state.notes.setdefault(message.code, {"code": message.code, "text": message.text, "count": 0})["count"] += 1
            state.notes[message.code]["latest"] = message.text
            if message.code == "gap" and len(state.gaps) < MAX_GAPS:
                state.gaps.append(message.detail)
        else:
            while state.pings < min(message.number, self.delivered):  # a power cut took them from the recording
                blank = {"raw": np.zeros(message.shape, np.float32)}
                self._write(replace(message.public(), number=state.pings, traces=blank, picks=(), estimate=None))
            self._write(message)
        if catching_up:
            self._count_earlier()
        self._digest()
        yield from ()

    def finish(self) -> Iterator[Message]:
        self._digest()
        if self.state.pings >= self.delivered:
            self._cut_back()
        yield from ()

    def close(self) -> None:
        for file in self._files.values():
            file.file.close()

    def _count_earlier(self) -> None:
        state = self.state
        state.earlier = {code: note["count"] for code, note in state.notes.items()}
        state.earlier |= {f"flag {flag}": count for flag, count in state.flags.items()}
        state.earlier_pings = self.delivered

    def _digest(self) -> None:
        """A copy, since the heartbeat reads it from another thread."""
        held = vars(self.state).items()
        self.status = {
            name: each.copy() if type(each) in (dict, list) else each for name, each in held if name != "sizes"
        }

    def _write(self, ping: Ping) -> None:
        state, row, old = self.state, estimate_row(ping), self.state.pings < self.delivered
        picks = "".join(f"{ping.number},{pick.horizon},{pick.time_s:.7f},{pick.kind}\n" for pick in ping.picks)
        parts = self._bulk(ping) if state.shed_at is None else {}
        state.ping_bytes = sum(map(len, parts.values())) or state.ping_bytes
        if parts and not old and self._is_short_of_space():
            state.shed_at, parts = ping.number, {}
        parts[HORIZONS] = (picks if state.pings else "ping,horizon,time_s,kind\n" + picks).encode()
        parts[ESTIMATES] = json.dumps(row).encode() + b"\n"
        try:
            for name, content in parts.items():
                file, at = self._files[name], state.sizes.get(name, 0)
                parts[name] = file.keep(at, content, ping.number) if old else file.put(at, content)
        except OSError as error:
            if not old:
                self._cut_back()
            raise Failure(
                f"{self.folder}: cannot write results ({error.strerror}). The first {state.pings} pings are intact. "
                "Free space, or turn the sections off with sections = [] under [output]."
            ) from None
        state.sizes |= {name: state.sizes.get(name, 0) + len(content) for name, content in parts.items()}
        state.pings, state.traces, state.kind = state.pings + 1, state.traces + ping.shape[0], ping.kind
        state.latest = row
        for counts, keys in ((state.flags, ping.flags), (state.dead, ping.dead), (state.reversed, ping.reversed)):
            for key in map(str, keys):
                counts[key] = counts.get(key, 0) + 1

    def _bulk(self, ping: Ping) -> dict[str, bytes]:
        """The large files, all of which a replay can make again."""
        state, wanted, parts = self.state, self.wanted, {}
        state.shape, state.depth_axis = state.shape or stored_shape(ping), state.depth_axis or depth_axis_of(ping)
        provenance = replace(wanted.provenance, depth_axis=state.depth_axis)
        for name in wanted.sections:
            head = b"" if state.pings else SECTIONS[name].header(ping, provenance)
            parts[f"{name}.sgy"] = head + SECTIONS[name].records(ping, state.pings, state.traces, provenance)
        if wanted.history:
            layout = self._layout = self._layout or history.Layout.of(state.shape, wanted.fitted)
            parts[history.HISTORY] = (b"" if state.pings else layout.header()) + history.ping_record(ping, layout)
        if wanted.geometry:
            for name, row in ((GEOMETRY, geometry_row(ping)), (GATHERS, gathers_row(ping, state.gather_x_m))):
                parts[name] = json.dumps(row, separators=(",", ":")).encode() + b"\n"
            state.gather_x_m = ping.waveform_fit.x_m if ping.waveform_fit else None
        return parts

    def _is_short_of_space(self) -> bool:
        needed = self.reserve_bytes + SPARE_PINGS * self.state.ping_bytes
        return bool(self.reserve_bytes) and shutil.disk_usage(self.folder).free < needed

    def _cut_back(self) -> None:
        for name, each in self._files.items():
            each.file.truncate(self.state.sizes.get(name, 0))
