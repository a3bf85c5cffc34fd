"""Our first three stages on the large load, beside a plain SciPy script of their main steps.

The script filters, stacks along the slope of most semblance, subtracts the water-layer multiple and stacks again. It is
given the emission times, and does none of our checks on channels, heave, ghosts, beams or picks.
"""

import time
from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np
from scipy import fft, ndimage, signal

from benchmarks.harness import Race, Row, agree
from benchmarks.loads import LOOP_PINGS, Load, large_load
from benchmarks.slant import POSITION, shifts
from towline.wiring import settings

RATE_HZ, SAMPLES, SIZE, WINDOW, LEAST_SEMBLANCE = 48000.0, 9600, 10000, 11, 0.45
BAND = slice(300, 2650)  # of the spectrum
TIME_S, SPEED_M_S, SURFACE_S = np.arange(SAMPLES) / RATE_HZ, 1475.0, 2.5 / 1475
SHIFTS = shifts(RATE_HZ)
TURNS = np.exp(2j * np.pi * fft.rfftfreq(SIZE)[BAND, None, None] * SHIFTS).astype(np.complex64)


def _filtered(load: Load, emissions: Iterable[int]) -> Iterator[np.ndarray]:
    pulse = settings.pulse_at(load.config, RATE_HZ)
    taps = (pulse[None, ::-1] / np.sum(pulse**2)).astype(np.float32)
    for at in emissions:
        yield signal.fftconvolve(load.samples[:64, at : at + SAMPLES + len(pulse) - 1], taps, "valid", axes=1)


def _stacked(gathers: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    """Shifts are made in the frequency domain, which is both exact and the fastest in NumPy. Whole apertures only."""
    held: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=len(POSITION))
    whole = np.rint(SHIFTS).astype(int) + 20
    for gather in gathers:
        energy = np.pad(ndimage.uniform_filter1d(gather**2, WINDOW), ((0, 0), (20, 20)), "edge")
        held.append((fft.rfft(gather, SIZE)[:, BAND], energy))
        if len(held) < len(POSITION):
            continue
        spectra, out = np.array([spectrum for spectrum, _ in held]), np.empty_like(gather)
        for channel in range(len(gather)):  # one at a time stays in the cache
            panel = np.zeros((len(SHIFTS), SIZE // 2 + 1), np.complex64)
            panel[:, BAND] = (TURNS @ spectra[:, channel].T[..., None])[..., 0].T
            panel = fft.irfft(panel, SIZE)[:, :SAMPLES]
            power, sample = ndimage.uniform_filter1d(panel**2, WINDOW), np.arange(SAMPLES)
            best = power.argmax(0)
            along = sum(energy[channel, sample + whole[best, q]] for q, (_, energy) in enumerate(held))
            best[power[best, sample] < LEAST_SEMBLANCE * len(held) * along] = len(SHIFTS) // 2
            out[channel] = panel[best, sample] / len(held)
        yield out


def _demultipled(gather: np.ndarray, offsets_m: np.ndarray) -> np.ndarray:
    """Each trace, delayed by one trip through the water along its moveout, is fitted to itself and taken off."""
    envelope = np.abs(signal.hilbert(gather[0])) * TIME_S
    seabed_s = TIME_S[signal.find_peaks(envelope * (TIME_S > 0.02), 0.7 * envelope[TIME_S > 0.02].max())[0][0]]
    fine = np.linspace(-1, 1, 41) / RATE_HZ + seabed_s
    seabed_s = fine[np.argmax(np.sinc((fine[:, None] - TIME_S) * RATE_HZ) @ gather[0])]
    trip_s = np.sqrt(seabed_s**2 - (offsets_m[0] / SPEED_M_S) ** 2) + SURFACE_S
    out = gather.copy()
    for trace, across_s in zip(out, offsets_m / SPEED_M_S, strict=True):
        vertical_s = np.sqrt(np.maximum(TIME_S**2 - across_s**2, 0)) - trip_s
        parent_s = np.hypot(vertical_s, across_s)
        predicted = np.interp(parent_s, TIME_S, trace) * parent_s / np.maximum(TIME_S, trip_s) * (vertical_s > 0.02)
        trace -= predicted * (predicted @ trace) / (predicted @ predicted)
    return out


def _script(load: Load, emissions: list[int], offsets_m: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """The first whole aperture's CTN and primaries, and the CPU seconds a ping."""
    began_s = time.process_time()
    matched = list(_filtered(load, emissions))
    cleaned = [_demultipled(gather, offsets_m) for gather in matched]
    each_s, began_s = (time.process_time() - began_s) / len(matched), time.process_time()
    ctn, primaries = list(_stacked(matched)), list(_stacked(cleaned))
    return ctn[0], primaries[0], each_s + (time.process_time() - began_s) / len(ctn)


def rows() -> Iterator[Row]:
    load, stages = large_load(), ("matched_filter", "ctn", "suppression")
    blocks = load.blocks()
    pings = list(load.process(blocks, *stages))
    emissions, own = [round(ping.shot.emission_sample) for ping in pings[:14]], pings[5]
    times = Race([], [])
    for _ in range(3):
        began_s = time.process_time()
        deque(load.process(blocks, *stages), 0)
        times.ours_s.append((time.process_time() - began_s) / LOOP_PINGS)
        ctn, primaries, script_s = _script(load, emissions, own.offsets_m)
        times.theirs_s.append(script_s)
    echoes, multiple = (np.abs(TIME_S - at_s) < half_s for at_s, half_s in ((0.046, 0.008), (0.083, 0.005)))
    error = np.linalg.norm((ctn - own.traces["ctn"])[:, echoes]) / np.linalg.norm(ctn[:, echoes])
    ours_db, theirs_db = (
        20 * np.log10(np.linalg.norm(each[:, multiple]) / np.linalg.norm(ctn[:, multiple]))
        for each in (own.traces["primaries"], primaries)
    )
    agree(max(ours_db, theirs_db), -6, "the first multiple is left at, dB")
    check = f"{agree(error, 0.1, 'rms difference of CTN:')}; multiple at {ours_db:.0f} and {theirs_db:.0f} dB"
    work = "Filter, CTN, demultiple and local Radon, CPU a ping"
    yield Row(work, "a plain SciPy script", times.ratios, 5, times.detail, check)
