"""What the page asks for. No answer's cost depends on the length of the line."""

from bisect import bisect_left
from functools import cached_property
from typing import Any

import numpy as np

from daq.recording_source import Track
from towline.output import folder as output
from towline.output import ground, history, scaling
from towline.output.columns import shown_range
from towline.output.traces import envelope, thinned
from towline.products.display import Display, Shown, read_display
from towline.products.interpreted import Interpreted

MOST_SAMPLES, MOST_WIGGLE_SAMPLES, MOST_TRACK_POINTS = 16_384, 3000, 1024
MOST_INPUT_VALUES, INPUT_BANDS = 2_000_000, 512
RESCALE_PINGS = 200
AGC_UNDER_LOUDEST_DB = 12


class Answers:
    def __init__(self, results: Interpreted) -> None:
        self.results, self.rig = results, ground.Rig.of(results.summary)
        self._smoothed: Interpreted | None = None
        self._scaled: tuple[int, dict[str, Any]] = 0, {}
        self._places: dict[int, Any] = {}
        self._shown: tuple[object, Shown] | None = None

    def line(self) -> dict[str, Any]:
        results = self.results
        results.refresh()
        count, (scaled_at, _) = len(results), self._scaled
        if count >= min(2 * scaled_at + 1, scaled_at + RESCALE_PINGS):
            self._scaled = count, self._scales()
        finished = results.summary.get("status") != "running"
        return {
            "pings": count,
            "latest": results.row(count - 1) if count else None,
            "events": len(results.events),
            "edits": results.look_for_edits(),
            "horizons": results.names,
            "tools": read_display(results.folder).model_dump(),
            "smoothed": finished and (results.folder / output.SMOOTHED).exists(),
            "quantities": ground.QUANTITIES,
            "rig_quantities": ground.RIG_QUANTITIES,
            **self._scaled[1],
        }

    def rows(self, wanted: range, smoothed: bool, display: Display | None = None) -> list[dict[str, Any]]:
        """Each with its picks, and the flags of all the rows that it stands for."""
        rows = list(self._estimates(smoothed).rows(wanted))
        pings = [row["ping"] for row in rows]
        picks, shifts_s = self.results.named_picks(pings), self._under(display or Display()).shifts_s(pings).tolist()
        for index, row, picked, shift_s in zip(wanted, rows, picks, shifts_s, strict=False):
            row["picks"] = [(-1 if pick.number is None else pick.number, pick.time_s, pick.kind) for pick in picked]
            row["named"] = [pick.name and (pick.name, pick.edited) for pick in picked]
            row["flags_near"], row["shift_s"] = self.results.flags(index, wanted.step), shift_s
            row["classes"], row["speeds"] = ground.classes(row, self.rig), ground.speed_profile(row, self.rig)
            offset_m = self.results.traces.nearest_offset_m(index)
            row["offset_m"] = self.rig.first_offset_m if offset_m is None else offset_m
            row["media"] = [vars(medium) for medium in ground.media(row)]
        return rows

    def section(self, name: str, wanted: range, thin: int, signed: bool, display: Display) -> bytes:
        """Little-endian: columns and samples as two float64; for each column its first time, time step, scale and
        offset as four more; then its int16 samples, which times the scale are amplitudes if `signed`, and else dB."""
        wanted = range(wanted.start, min(wanted.stop, len(self.results)), wanted.step)
        if name in self.results.columns.shown:
            return self._depth_section(name, wanted)
        gathers = [self.results.traces.gather(name, row, 1) for row in wanted]
        samples = max((gather.samples.shape[1] for gather in gathers if gather), default=0)
        thin = max(thin, -(-samples // MOST_SAMPLES))
        heads, columns = np.zeros((len(gathers), 4)), np.zeros((len(gathers), -(-samples // thin)), "<i2")
        detected = self._scaled[1].get("envelope")
        shown, first = self._under(display), self._scaled[1].get("first_ping", 0)
        starts_s = shown.gain_starts_s([first + row for row in wanted])
        level = 10 ** ((self._scaled[1].get("sections", {}).get(name, [0])[0] - AGC_UNDER_LOUDEST_DB) / 20)
        for head, column, gather, seabed_s in zip(heads, columns, gathers, starts_s, strict=True):
            if gather is None:
                continue
            trace = np.nan_to_num(gather.samples[0].astype(np.float32), posinf=0, neginf=0)
            trace = shown.filtered(trace, gather.rate_hz, seabed_s - gather.delay_s, level)
            values = thinned(trace if signed or detected else envelope(trace), thin)
            scale = (float(np.abs(values).max()) / history.FULL or 1.0) if signed else 0.01
            column[:] = np.rint((values if signed else 20 * np.log10(np.clip(values, 1e-16, 1e16))) / scale)
            head[:] = (
                gather.delay_s + (thin - 1) / 2 / gather.rate_hz,
                thin / gather.rate_hz,
                scale,
                gather.offsets_m[0],
            )
        return np.array(columns.shape, "<f8").tobytes() + heads.astype("<f8").tobytes() + columns.tobytes()

    def _depth_section(self, name: str, wanted: range) -> bytes:
        """As a signed section is, with metres in place of seconds."""
        traces = self.results.columns.resolved(name, wanted)
        heads = np.array(
            [(each.first_m, each.step_m, np.abs(each.samples).max() / history.FULL or 1, 0) for each in traces], "<f8"
        )
        columns = np.array(
            [np.rint(each.samples / head[2]) for each, head in zip(traces, heads, strict=True)], "<i2", ndmin=2
        )
        return np.array([len(traces), columns.shape[1]], "<f8").tobytes() + heads.tobytes() + columns.tobytes()

    def ping(self, index: int, smoothed: bool, now: bool) -> dict[str, Any]:
        """With `now`, levels and spectra are of what the card has just recorded, even if no ping is found in it."""
        found: dict[str, Any] = {"index": index, "row": None, "gather": None, "channels": None}
        channels = self._inputs_now() if now else None
        if rows := self.rows(range(index, index + 1), smoothed):
            stored = self.results.traces.channels(index)
            found |= {"row": rows[0], "gather": self._gather(index, rows[0]), "geometry": self.results.geometry(index)}
            profiles = self.results.columns.profiles(index).items()
            found["profiles"] = {name: np.round(values.astype(float), 3).tolist() for name, values in profiles} or None
            found["midpoint"] = self.results.gathers(index)
            channels = (stored or {}) | (channels or {})
        if channels:
            found["channels"] = {
                name: np.round(value.astype(float), 1 if name == "spectra_db" else 9).tolist()
                if isinstance(value, np.ndarray)
                else value
                for name, value in channels.items()
            }
        return found

    def track(self) -> list[Any]:
        """[row, east, north, geographic, line, poor fit] along the line."""
        count = len(self.results)
        step = 1 << ((count - 1) // MOST_TRACK_POINTS).bit_length() if count else 1
        indices = sorted({*range(0, count, step), count - 1} - {-1})
        self._places = {i: self._places[i] if i in self._places else _place(self.results.row(i)) for i in indices}
        return [[index, *place] for index, place in self._places.items() if place]

    def row_at(self, along_m: float) -> int:
        """The first that is at least this far along the track."""
        results = self.results
        found = bisect_left(range(len(results)), along_m, key=lambda row: results.row(row)["along_track_m"] or 0)
        return max(min(found, len(results) - 1), 0)

    def _under(self, display: Display) -> Shown:
        """Kept while the line grows, so that a flattened horizon stays at one time."""
        key = display, self.results.look_for_edits(), bool(self._scaled[1].get("envelope"))
        if not self._shown or self._shown[0] != key:
            self._shown = key, Shown(self.results, display, key[2])
        return self._shown[1]

    def _estimates(self, smoothed: bool) -> Interpreted:
        if not smoothed:
            return self.results
        if self._smoothed is None:
            self._smoothed = Interpreted(self.results.folder, smoothed=True)
        self._smoothed.look_for_edits()
        return self._smoothed

    def _scales(self) -> dict[str, Any]:
        results = self.results
        names = [name for name in results.traces.names if name != "modelled"]
        first = next(filter(None, (results.traces.gather(name, len(results) - 1, 1) for name in names)), None)
        ranges = {
            name: shown_range(name, results.columns.resolved(name, results.spread(24)))
            for name in results.columns.shown
        }
        return {
            "columns": {name: limits for name, limits in ranges.items() if limits},
            "first_ping": results.row(0)["ping"],
            "envelope": bool(scaling.is_envelope(results)),
            "rate_hz": first.rate_hz if first else None,
            "record_s": (first.delay_s, float(first.time_s[-1])) if first else None,
            "sections": scaling.shared_levels_db(results, names),
        }

    def _gather(self, index: int, row: dict[str, Any]) -> dict[str, Any] | None:
        traces = self.results.traces
        gathers = {name: found for name in history.GATHERED if (found := traces.gather(name, index))}
        if not gathers:
            return None
        first = next(iter(gathers.values()))
        time_s = first.time_s
        start, stop = scaling.gather_window(first, row["picks"], row["speeds"])
        thin = int(max(1, -(-(stop - start) // MOST_WIGGLE_SAMPLES)))
        shown = {name: np.nan_to_num(thinned(gather.samples[:, start:stop], thin)) for name, gather in gathers.items()}
        peak = max(float(np.abs(samples).max()) for samples in shown.values()) or 1.0
        return {
            "start_s": float(time_s[start]),
            "step_s": thin / first.rate_hz,
            "hydrophones": (first.hydrophones + 1).tolist(),
            "offsets_m": first.offsets_m.tolist(),
            "traces": {name: np.rint(1000 * samples / peak).astype(int).tolist() for name, samples in shown.items()},
        }

    @cached_property
    def _wiring(self) -> tuple[list[tuple[Track, list[int]]], float]:
        from towline.config.loading import parse_config

        config, folder = parse_config(self.results.summary["config"], output.SUMMARY), self.results.folder
        folders = [folder / output.RECORDING, *(folder / output.RECORDING / each.name for each in config.streamer)]
        inputs = [list(each.hydrophone_inputs()) for each in config.streamers()]
        return list(zip(map(Track, folders), inputs, strict=True)), (config.source and config.source.interval_s) or 1.0

    def _inputs_now(self) -> dict[str, Any] | None:
        tracks, interval_s = self._wiring
        if not (manifest := tracks[0][0].manifest):
            return None
        count = int(min(interval_s * manifest.rate_hz, MOST_INPUT_VALUES / manifest.channels))
        tails = [track.tail(count) for track, _ in tracks]
        if (count := min(tail.shape[1] for tail in tails)) < 16:
            return None
        samples = np.concatenate([tail[inputs, -count:] for tail, (_, inputs) in zip(tails, tracks, strict=True)])
        rms, peak = history.levels(samples)
        spectra_db = history.spectra_db(samples, manifest.rate_hz, INPUT_BANDS)
        return {"now": True, "rate_hz": manifest.rate_hz, "rms": rms, "peak": peak, "spectra_db": spectra_db}


def _place(row: dict[str, Any]) -> tuple[float, float, bool, int, bool] | None:
    return (*place, row.get("line", 1), not ground.trusted(row)) if (place := ground.place(row)) else None
