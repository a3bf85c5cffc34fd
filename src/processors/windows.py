"""Cutting a stream into successive windows, and handing each to an inversion of any kind."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import fft

from streaming.messages import Block, Estimate, Message, Note, Ping
from streaming.stage import Stage

LEAD = 0.15  # of a window, kept before the onset of its pulse
RISE = 0.05  # of a window: the stretches whose energies are compared to find that onset

# The samples (channel, sample), the time of the first, and the last window's answer; to a result and its own answer.
Inversion = Callable[[np.ndarray, float, np.ndarray | None], tuple[dict[str, Any], np.ndarray | None]]


@dataclass(frozen=True)
class Windowing:
    """In samples. With `trigger` channels, each window is moved on to hold the next pulse that they carry."""

    length: int
    step: int
    trigger: tuple[int, ...] = ()
    band: tuple[float, float] = (0.0, 0.5)  # of the pulse, in cycles a sample


@dataclass
class Windows:
    first: int = 0  # the sample at which `held` begins
    start: int = 0  # and that at which the next window does, or the search for its pulse
    held: list[np.ndarray] = field(default_factory=list)
    end: int = 0
    gaps: list[tuple[int, int]] = field(default_factory=list)
    number: int = 0
    used_to: int = 0
    answer: np.ndarray | None = None
    rate_hz: float = 1.0
    utc_s: float | None = None


class WindowedInversion(Stage):
    """Blocks in, and one ping out for each window: its estimate, its verdict among the flags, and no traces."""

    adds = ("estimate", "window_result")

    def __init__(self, windowing: Windowing, invert: Inversion) -> None:
        self.windowing, self.invert, self.state = windowing, invert, Windows()

    def process(self, block: Block) -> Iterator[Message]:
        state = self.state
        state.rate_hz, state.utc_s = block.rate_hz, block.utc_s
        if block.first_sample > state.end:
            state.gaps.append((state.end, block.first_sample))
            state.held.append(np.zeros((len(block.samples), block.first_sample - state.end), np.float32))
        state.gaps += [(e.sample, e.sample + e.detail.get("samples", 1)) for e in block.events if e.kind == "gap"]
        state.held.append(block.samples)
        state.end = block.end_sample
        yield from self._cut(self.windowing.length + self.windowing.step * bool(self.windowing.trigger))

    def finish(self) -> Iterator[Message]:
        yield from self._cut(self.windowing.length)
        if (left_s := (self.state.end - self.state.used_to) / self.state.rate_hz) > 0:
            yield Note(
                "short_window", f"The last {left_s:.1f} s make no whole window. They are recorded, not inverted."
            )

    def _cut(self, needed: int) -> Iterator[Ping]:
        state, windowing = self.state, self.windowing
        while state.end - state.start >= needed:
            ahead = np.hstack(state.held)[:, state.start - state.first :]
            wait = self._wait(ahead[:, : windowing.length + windowing.step]) if windowing.trigger else 0
            state.first, state.held = state.start, [ahead]
            if wait + windowing.length > ahead.shape[1]:
                return  # the stream ended within the pulse's window
            ping = self._inverted(ahead[:, wait : wait + windowing.length], state.start + wait)
            state.used_to = state.start + wait + windowing.length
            # The next pulse may come early or late, so the search for it begins half a step before it is due.
            state.start += wait + windowing.step // 2 if windowing.trigger else windowing.step
            state.gaps = [gap for gap in state.gaps if gap[1] > state.start]
            yield ping

    def _wait(self, samples: np.ndarray) -> int:
        """How much later than its first sample a window should begin: `LEAD` before the sharpest rise in energy."""
        windowing = self.windowing
        spectra, frequency = fft.rfft(samples[list(windowing.trigger)]), fft.rfftfreq(samples.shape[1])
        spectra[:, (frequency < windowing.band[0]) | (frequency > windowing.band[1])] = 0
        total = np.r_[0, np.cumsum(np.sum(fft.irfft(spectra, samples.shape[1]) ** 2, 0, float))]
        lead, rise = round(LEAD * windowing.length), max(round(RISE * windowing.length), 1)
        onsets = np.arange(rise, min(lead + windowing.step, len(total) - rise))
        after, before = total[onsets + rise] - total[onsets], total[onsets] - total[onsets - rise]
        sharpness = after / (before + 0.05 * after.max() + 1e-300)
        first = int(np.argmax(sharpness >= 0.5 * sharpness.max()))  # of two pulses, the earlier
        return max(int(onsets[first + np.argmax(sharpness[first : first + 2 * rise])]) - lead, 0)

    def _inverted(self, samples: np.ndarray, first: int) -> Ping:
        state, end = self.state, first + samples.shape[1]
        result, answer = self.invert(samples, first / state.rate_hz, state.answer)
        state.answer, state.number = state.answer if answer is None else answer, state.number + 1
        flags = [*result["flags"], *["gap"] * any(low < end and high > first for low, high in state.gaps)]
        return Ping(
            state.number - 1,
            state.rate_hz,
            0.0,
            "window",
            np.zeros(0),
            {},
            utc_s=None if state.utc_s is None else state.utc_s + first / state.rate_hz,
            flags=(*[result["verdict"]] * (result["verdict"] != "ok"), *flags),
            estimate=Estimate(result["values"], result["sigma"], result["misfit"]),
            window_result=result | {"flags": flags, "start_s": first / state.rate_hz, "stop_s": end / state.rate_hz},
        )
