"""Estimates and horizons as CSV and GeoJSON, for spreadsheets and GIS. Rows are streamed, so any line fits."""

import contextlib
import csv
import itertools
import json
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from datetime import datetime
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from geoacoustics.earth import sediments
from streaming.errors import BadInput
from streaming.files import put_in_place
from towline.output import ground
from towline.output.events import COLUMNS, inert
from towline.output.ground import Row
from towline.output.writer import iso_time
from towline.products.depths import Speeds, pick_depths
from towline.products.interpreted import Interpreted, NamedPick

if TYPE_CHECKING:
    from towline.products.tides import Tide

VERSION = 1
PLACE = ("ping", "line", "utc", "along_track_m", "latitude_deg", "longitude_deg")
GRID = ("easting_m", "northing_m")
BATCH = 2000


class Export:
    """Reads the whole line once at the start, since its layers and so its columns may change from ping to ping."""

    def __init__(self, results: Interpreted, tide: "Tide | None", crs: str | None, speeds: Speeds) -> None:
        self.speeds = speeds
        self.results, self.tide, self.rig = results, tide, ground.Rig.of(results.summary)
        self._to_degrees = _transformer(crs, results.summary) if crs else None
        self.counts: Counter[str] = Counter()
        keys: dict[str, bool] = {}
        times: list[str] = []
        for row in self._rows():
            keys |= {key: True for key, value in row["values"].items() if value is not None}
            self.counts.update(key for key in ("latitude_deg", "easting_m", "tide_m") if row.get(key) is not None)
            self.counts["noise"] += bool(row.get("sigma_noise"))
            if row.get("utc"):
                times = [*times[:1], row["utc"]]
        self.keys = sorted({"water_depth_m": True} | keys, key=ground.key_order)
        self.media = ground.media_named({"values": self.keys})
        self.place = [*PLACE, *GRID * bool(self.counts["easting_m"]), *["tide_m"] * bool(tide)]
        if crs and not self.counts["easting_m"]:
            raise BadInput(f"{results.folder}: its pings have no grid coordinates for --crs to convert. Leave it out.")
        if tide and not self.counts["tide_m"]:
            line = f"the line runs from {times[0]} to {times[-1]}" if times else "the pings have no time of day"
            raise BadInput(
                f"{tide.path}: covers no ping. It runs from {iso_time(tide.times_s[0])} to {iso_time(tide.times_s[-1])}"
                f", and {line}. Check its dates and time zone; for audio, see navigation.start_utc."
            )

    def estimates(self) -> Iterator[Row]:
        reduced = ["water_depth_m", *(f"{name}_base_depth_m" for name in self.media if name != "halfspace")]
        for row in self._rows():
            record, classes = {key: row.get(key) for key in self.place}, ground.classes(row, self.rig)
            parts = ("values", "sigma", *["sigma_noise"] * bool(self.counts["noise"]))
            for key, part in itertools.product(self.keys, parts):
                record[key if part == "values" else f"{key}_{part}"] = row.get(part, {}).get(key)
            bases_m = {f"{medium.name}_base_depth_m": medium.base_m for medium in ground.media(row)}
            record |= {
                key: _rounded(bases_m.get(key)) for key in reduced[1:] if f"{key[:-13]}_thickness_m" in self.keys
            }
            for key in reduced if self.tide else ():
                if key in record:
                    record[key.replace("depth_m", "reduced_depth_m")] = _reduced(record[key], row)
            record |= {f"{name}_class": classes.get(name) for name in self.media if f"{name}_vp_m_s" in self.keys}
            yield record | {
                "misfit": row.get("misfit"),
                "flags": " ".join(row["flags"]),
                "doubts": " ".join(f"{key}:{doubt}" for key, doubt in row.get("doubts", {}).items()),
                "marks": " | ".join(str(event.get("text")) for event in row["events"] if event["kind"] == "mark"),
                **{key: row.get(key) for key in ("line_name", "fix_quality", "heave_m")},
            }

    def events(self) -> Iterator[Row]:
        for event in sorted(self.results.events, key=lambda event: event["utc"] or ""):
            yield {key: event[key] for key in COLUMNS}

    def horizons(self) -> Iterator[Row]:
        rows = self._rows()
        while batch := list(itertools.islice(rows, BATCH)):
            for row, picks in zip(batch, self.results.named_picks([row["ping"] for row in batch]), strict=True):
                yield from self._picked(row, picks)

    def _picked(self, row: Row, picks: list[NamedPick]) -> Iterator[Row]:
        place = {key: row.get(key) for key in self.place}
        depths = pick_depths(row, picks, self.rig, self.results.offset_m(row), self.speeds)
        for pick, depth in zip(picks, depths, strict=True):
            record = place | {"horizon": pick.number, "kind": pick.kind, "time_s": pick.time_s}
            record |= {"depth_m": depth and _rounded(depth.depth_m)}
            record |= {"reduced_depth_m": _reduced(depth.depth_m if depth else None, row)} if self.tide else {}
            record |= {"below_seabed_m": depth and _rounded(depth.below_seabed_m), "speeds": depth and depth.basis}
            yield record | {
                "flags": " ".join(row["flags"]),
                "line_name": row.get("line_name"),
                "name": pick.name,
                "edited": int(pick.edited),
            }

    def _rows(self) -> Iterator[Row]:
        for row in self.results.rows():
            if self._to_degrees and row.get("easting_m") is not None:
                row["longitude_deg"], row["latitude_deg"] = self._to_degrees(row["easting_m"], row["northing_m"])
            if self.tide:
                utc = row.get("utc")
                row["tide_m"] = _rounded(utc and self.tide.height_m(datetime.fromisoformat(utc).timestamp()))
                row["flags"] = row["flags"] + ["no_tide"] * (row["tide_m"] is None)
            yield row


def write_exports(export: Export, folder: Path, formats: Iterable[str]) -> list[Path]:
    folder.mkdir(parents=True, exist_ok=True)
    written = []
    tables = {"estimates": export.estimates, "horizons": export.horizons}
    tables |= {"events": export.events} if export.results.events else {}
    for form, (name, records) in itertools.product(formats, tables.items()):
        written.append(folder / f"{name}.{form}")
        with _replacing(written[-1]) as file:
            (_write_csv if form == "csv" else _write_geojson)(file, records(), export.place)
    about = {
        "version": VERSION,
        "run": str(export.results.folder.resolve()),
        "smoothed": export.results.smoothed,
        "tide": export.tide and str(export.tide.path.resolve()),
        "classes": sediments.SOURCE,
        "files": [path.name for path in written],
    }
    with _replacing(folder / "export.json") as file:
        file.write(json.dumps(about, indent=2) + "\n")
    return written


@contextlib.contextmanager
def _replacing(path: Path) -> Iterator[IO[str]]:
    scratch = path.with_name(f".{path.name}.part")
    try:
        with scratch.open("w", encoding="utf-8", newline="", errors="replace") as file:
            yield file
        put_in_place(scratch, path)
    finally:
        scratch.unlink(missing_ok=True)


def _write_csv(file: IO[str], records: Iterator[Row], place: list[str]) -> None:
    writer, first = csv.writer(file), next(records, None)
    writer.writerow(first or place)
    for record in itertools.chain([first] if first else [], records):
        writer.writerow([inert(value) if isinstance(value, str) else value for value in record.values()])


def _write_geojson(file: IO[str], records: Iterator[Row], _: list[str]) -> None:
    """A ping with no position keeps its row, with no geometry."""
    file.write(f'{{"type": "FeatureCollection", "version": {VERSION}, "features": [')
    for index, record in enumerate(records):
        latitude_deg, longitude_deg = record.pop("latitude_deg"), record.pop("longitude_deg")
        point = None
        if latitude_deg is not None:
            point = {"type": "Point", "coordinates": [round((longitude_deg + 180) % 360 - 180, 8), latitude_deg]}
        feature = {"type": "Feature", "geometry": point, "properties": record}
        file.write(("," if index else "") + "\n" + json.dumps(feature, ensure_ascii=False))
    file.write("\n]}\n")


def _rounded(metres: Any) -> float | None:
    return None if metres is None else round(metres, 3)


def _reduced(depth_m: float | None, row: Row) -> float | None:
    return None if depth_m is None or row["tide_m"] is None else round(depth_m - row["tide_m"], 3)


def _transformer(crs: str, summary: dict[str, Any]) -> Callable[[float, float], tuple[float, float]]:
    from towline.products.crs import grid_to_degrees, parse_crs

    convert = grid_to_degrees(parse_crs(crs, "--crs"), summary)

    def to_degrees(easting_m: float, northing_m: float) -> tuple[float, float]:
        longitude_deg, latitude_deg = convert(easting_m, northing_m)
        if not math.isfinite(longitude_deg + latitude_deg):
            raise BadInput(f"--crs {crs}: has no point at {easting_m:.0f}, {northing_m:.0f}. Check the projection.")
        return round(longitude_deg, 8), round(latitude_deg, 8)

    return to_degrees
