"""How a section in time is shown: the same settings serve the screen, the report and exported sections."""

import json
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator
from scipy.ndimage import uniform_filter1d

from streaming.errors import BadInput
from streaming.files import replace_text
from streaming.messages import SEABED
from towline.config.text import read_text
from towline.products.interpreted import Interpreted

VERSION = 1
DISPLAY = "display.json"
ORDER = 4  # of the band-pass, whose response is that of a Butterworth filter run forwards and back
LARGEST_SWELL_S = 0.005  # a larger step is relief or a wrong pick, and is left alone
AGC_FLOOR = 0.01  # of the loudest window, so that silence is not raised to full scale


class Display(BaseModel):
    """Zero, or no name, turns a tool off."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)
    swell_pings: Annotated[int, Field(ge=0, le=201)] = 0
    flatten: Annotated[str, Field(max_length=60)] = ""
    tvg_db_per_ms: Annotated[float, Field(ge=0, le=20)] = 0
    agc_ms: Annotated[float, Field(ge=0, le=5000)] = 0
    low_hz: Annotated[float, Field(ge=0, le=1e6)] = 0
    high_hz: Annotated[float, Field(ge=0, le=1e6)] = 0

    @model_validator(mode="after")
    def _a_band(self) -> Self:
        if 0 < self.high_hz <= self.low_hz:
            raise ValueError("high_hz must be above low_hz")
        return self

    def described(self) -> list[str]:
        told = {
            f"band-pass from {self.low_hz:g} Hz" + f" to {self.high_hz:g} Hz" * bool(self.high_hz): self.low_hz
            or self.high_hz,
            f"gain of {self.tvg_db_per_ms:g} dB/ms below the seabed": self.tvg_db_per_ms,
            f"AGC over {self.agc_ms:g} ms": self.agc_ms,
            f"swell filter over {self.swell_pings} pings": self.swell_pings > 2,
            f"flattened on {self.flatten}": self.flatten,
        }
        return [text for text, used in told.items() if used]


def parse_display(written: object, source: str = "The section's tools") -> Display:
    try:
        return Display.model_validate(written)
    except ValidationError as error:
        fault = error.errors()[0]
        field = "".join(f"{part}: " for part in fault["loc"])
        raise BadInput(f"{source}: {field}{fault['msg'].removeprefix('Value error, ')}. Correct it.") from None


def read_display(folder: Path) -> Display:
    if not (path := folder / DISPLAY).exists():
        return Display()
    try:
        written: dict[str, Any] = json.loads(read_text(path, 10_000))
        newer = written.pop("version") > VERSION
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise BadInput(f"{path}: is damaged. Delete it, and choose the section's tools again.") from None
    if newer:
        raise BadInput(f"{path}: is newer than this towline reads. Upgrade it.")
    return parse_display(written, str(path))


def save_display(folder: Path, display: Display) -> None:
    replace_text(folder / DISPLAY, json.dumps({"version": VERSION} | display.model_dump(), indent=2) + "\n")


class Shown:
    """A line under these settings. A sample of time t is shown at t minus its ping's shift."""

    def __init__(self, results: Interpreted, display: Display, detected: bool) -> None:
        self.results, self.display, self.detected = results, display, detected

    def shifts_s(self, pings: list[int]) -> np.ndarray:
        """Flattening takes the swell out too, so it goes first."""
        if self.display.flatten:
            coarse_pings, coarse_s = self._coarse
            if not len(coarse_s):
                return np.zeros(len(pings))
            time_s = self._times_s(self.display.flatten, pings)
            return np.where(np.isnan(time_s), np.interp(pings, coarse_pings, coarse_s), time_s) - np.median(coarse_s)
        if (half := (self.display.swell_pings - 1) // 2) < 1 or not pings:
            return np.zeros(len(pings))
        near, places = np.unique(np.add.outer(pings, np.arange(-half, half + 1)), return_inverse=True)
        time_s = self._times_s(SEABED, near.tolist())[places].reshape(len(pings), -1)
        rise_s = time_s[:, [half]] - time_s
        # Neighbours count in pairs, one on each side, so that a slope is kept at a gap and at the line's ends.
        used = (np.abs(rise_s) < 2 * LARGEST_SWELL_S) & (np.abs(rise_s[:, ::-1]) < 2 * LARGEST_SWELL_S)
        return np.where(used, rise_s, 0).sum(axis=1) / np.maximum(used.sum(axis=1), 1)

    def gain_starts_s(self, pings: list[int]) -> np.ndarray:
        """The seabed's times, where the time-varying gain starts; NaN where it is not applied."""
        return self._times_s(SEABED, pings) if self.display.tvg_db_per_ms else np.full(len(pings), np.nan)

    def filtered(self, traces: np.ndarray, rate_hz: float, seabed_s: float, level: float = 1.0) -> np.ndarray:
        """`seabed_s` counts from the first sample. AGC brings the rms to `level`. Envelopes have no band to pass."""
        display, samples = self.display, traces.shape[-1]
        if (display.low_hz or display.high_hz) and not self.detected:
            size = 1 << int(1.25 * samples).bit_length()
            response = _response(size, rate_hz, display.low_hz, display.high_hz)
            traces = np.fft.irfft(np.fft.rfft(traces, size) * response, size)[..., :samples]
        if display.tvg_db_per_ms and np.isfinite(seabed_s):
            below_ms = 1000 * (np.arange(samples) / rate_hz - seabed_s)
            traces = traces * 10 ** (np.clip(display.tvg_db_per_ms * below_ms, 0, 60) / 20)
        if display.agc_ms:
            width = int(np.clip(display.agc_ms / 1000 * rate_hz, 3, 2 * samples + 3))
            rms = np.sqrt(np.maximum(uniform_filter1d(traces.astype(float) ** 2, width), 0))
            traces = traces * level / np.maximum(rms, AGC_FLOOR * rms.max(axis=-1, keepdims=True) + 1e-30)
        return traces

    @cached_property
    def _coarse(self) -> tuple[np.ndarray, np.ndarray]:
        pings = np.array([row["ping"] for row in self.results.rows(self.results.spread(256))])
        time_s = self._times_s(self.display.flatten, pings.tolist())
        return pings[np.isfinite(time_s)], time_s[np.isfinite(time_s)]

    def _times_s(self, name: str, pings: list[int]) -> np.ndarray:
        picked = self.results.named_picks(pings)
        return np.array([next((pick.time_s for pick in picks if pick.name == name), np.nan) for picks in picked])


@lru_cache(8)
def _response(size: int, rate_hz: float, low_hz: float, high_hz: float) -> np.ndarray:
    frequency_hz = np.maximum(np.fft.rfftfreq(size, 1 / rate_hz), 1e-6)
    with np.errstate(over="ignore"):
        return (
            1 / (1 + (low_hz / frequency_hz) ** (2 * ORDER)) / (1 + (frequency_hz / (high_hz or np.inf)) ** (2 * ORDER))
        )
