"""history.bin: a few traces of each stage for every ping, which is all that the screen and the report draw.

One line of JSON gives the layout; records of one size follow, so any ping of a long line is one read away.
"""

import json
from dataclasses import asdict, dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from streaming.messages import Ping, RawDigest, revised

VERSION = 1
HISTORY = "history.bin"
NAMES = ("raw", "matched", "ctn", "primaries", "modelled")
GATHERED = ("matched", "ctn", "modelled")  # kept on several hydrophones, to show the moveout that was fitted
MAX_KEPT, KEPT_VALUES = 5, 24_000
BANDS, SPECTRUM_VALUES = 128, 100_000
FULL = 32767
WORKING, DEAD, REVERSED, ABSENT = range(4)


@dataclass(frozen=True)
class Layout:
    channels: int
    kept: int
    samples: int

    @classmethod
    def of(cls, shape: tuple[int, ...], fitted: bool) -> "Layout":
        kept = min(max(KEPT_VALUES // shape[1], 2), MAX_KEPT, shape[0]) if fitted else 1
        return cls(shape[0], kept, shape[1])

    def header(self) -> bytes:
        return json.dumps({"version": VERSION, **asdict(self)}).encode() + b"\n"

    def rows(self, name: str) -> int:
        return self.kept if name in GATHERED else 1

    @cached_property
    def record(self) -> np.dtype:
        fields: list[Any] = [
            ("delay_s", "<f8"),
            ("rate_hz", "<f8"),
            ("hydrophones", "<i4", (self.kept,)),
            ("offsets_m", "<f4", (self.kept,)),
            ("scales", "<f4", (len(NAMES), self.kept)),
            ("faults", "u1", (self.channels,)),
            ("rms", "<f4", (self.channels,)),
            ("peak", "<f4", (self.channels,)),
            ("spectrum_top_db", "<f4"),
            ("spectra", "u1", (self.channels, BANDS)),
        ]
        return np.dtype(fields + [(name, "<i2", (self.rows(name), self.samples)) for name in NAMES])


@lru_cache(8)
def _window(count: int) -> np.ndarray:
    """Flat but for its ends, or it would pick out whichever part of a chirp lay in its middle."""
    from_end = np.minimum(np.arange(count), np.arange(count)[::-1]).astype(np.float32) + 0.5
    window = np.sin(np.pi / 2 * np.minimum(from_end / (0.05 * count), 1)) ** 2
    return window / np.linalg.norm(window)


def spectra_db(samples: np.ndarray, rate_hz: float, bands: int) -> np.ndarray:
    """One-sided power density of each row in equal bands from 0 to half the rate, in dB re 1 unit²/Hz."""
    from scipy import fft  # several times NumPy's speed on many rows; most users of this module do without it

    count = samples.shape[1]
    size = 2 * bands * -(-count // (2 * bands))
    parts = fft.rfft(samples * _window(count), size)[:, :-1].view(np.result_type(samples, np.float32))
    parts = parts.reshape(len(samples), bands, -1)
    power = np.einsum("cbk,cbk->cb", parts, parts) * (2 * bands / size)
    return 10 * np.log10(np.maximum(power * (2 / rate_hz), 1e-35))


def levels(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rms and the peak of each row."""
    rms = np.sqrt(np.einsum("ij,ij->i", samples, samples) / samples.shape[1])
    return rms, np.maximum(samples.max(axis=1), -samples.min(axis=1))


def with_raw_digest(ping: Ping) -> Ping:
    """The levels and spectra of the raw traces, taken at the first stage so that they need not travel to the last."""
    raw = ping.traces["raw"]
    rms, peak = levels(raw)
    density_db = spectra_db(raw[:, -max(SPECTRUM_VALUES // len(raw), 2 * BANDS) :], ping.rate_hz, BANDS)
    top_db = float(density_db.max())
    spectra = np.minimum(np.rint(2 * (top_db - density_db)), 255).astype(np.uint8)
    return revised(ping, raw_digest=RawDigest(rms, peak, top_db, spectra))


def ping_record(ping: Ping, layout: Layout) -> bytes:
    stored, kept = np.zeros(1, layout.record), ping.few_hydrophones(layout.kept)
    record, digest = stored[0], ping.raw_digest
    record["delay_s"], record["rate_hz"] = ping.delay_s, ping.rate_hz
    record["hydrophones"][:], record["scales"][:] = -1, np.nan
    record["hydrophones"][: len(kept)], record["offsets_m"][: len(kept)] = kept, np.abs(ping.offsets_m[kept])
    for fault, channels in ((REVERSED, ping.reversed), (DEAD, ping.dead)):
        if channels:
            record["faults"][[channel for channel in channels if channel < layout.channels]] = fault
    record["faults"][len(digest.rms) if digest else 0 :] = ABSENT
    if digest:
        record["spectrum_top_db"] = digest.spectrum_top_db
        for name, values in (("rms", digest.rms), ("peak", digest.peak), ("spectra", digest.spectra)):
            record[name][: len(values)] = values[: layout.channels]
    held = {name: rows for name in NAMES if (rows := ping.rows(name, kept[: layout.rows(name)])) is not None}
    for name, rows in held.items():
        if np.isfinite(scales := np.abs(rows).max(axis=1) / FULL).all():
            record["scales"][NAMES.index(name), : len(rows)] = scales
            whole = np.rint(rows[:, : layout.samples] / np.maximum(scales, 1e-37)[:, None])
            record[name][: len(rows), : whole.shape[1]] = whole
    return stored.tobytes()
