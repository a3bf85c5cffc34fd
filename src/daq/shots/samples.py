"""What a trace's samples are: signed or an envelope, unsigned under a signed code, or parts of an analytic signal."""

from itertools import permutations
from typing import Any

import numpy as np

ENVELOPE, REAL, IMAGINARY = "envelope", "real", "imaginary"
# The median difference of two traces that are the same but for rounding, over their median size. Traces with noise of
# their own differ by 0.5 or more.
MAX_MISMATCH = 0.2


def are_envelopes(some: Any) -> bool:
    """No sample of these traces is negative, and they are not a signed wave riding on an offset either."""
    kept = [trace for each in some if np.ptp(trace := np.nan_to_num(np.array(each, float), posinf=0, neginf=0)) > 0]
    values = np.concatenate([np.zeros(0), *kept])
    if not values.size or values.min() < -0.02 * values.max():
        return False
    low, high = np.quantile(values, [0.001, 0.999])
    return bool(low <= 0.02 * high or np.median(values) - low < 0.35 * (high - low))


def as_unsigned(trace: np.ndarray) -> np.ndarray:
    return trace.view(f"u{trace.itemsize}") if trace.dtype.kind == "i" else trace


def are_unsigned(traces: list[np.ndarray]) -> bool:
    """Read with the wrong sign, they leap across the whole range wherever they pass the middle of it."""
    signed, unsigned = (
        sum(np.abs(np.diff(reading(trace).astype(float))).sum() for trace in traces)
        for reading in (np.asarray, as_unsigned)
    )
    return bool(unsigned < signed)


def has_wrapped(envelope: np.ndarray) -> bool:
    """An envelope's integers are further below zero than a filter's ripple could take them."""
    return envelope.dtype.kind == "i" and envelope.min() < 0.02 * np.iinfo(envelope.dtype).min


def hilbert(trace: np.ndarray) -> np.ndarray:
    """The imaginary part of its analytic signal: cos becomes sin."""
    return np.fft.irfft(-1j * np.fft.rfft(trace), len(trace))


def parts_of(group: list[np.ndarray]) -> tuple[str, ...] | None:
    """What two or three traces are, if they are one record. Where the carrier is gone the order of I and Q is moot."""
    if len({len(trace) for trace in group}) > 1 or not all(np.ptp(trace) for trace in group):
        return None
    if all(trace.min() >= 0 for trace in group):  # neighbouring envelopes are as alike as the parts of one record
        return None
    names = (REAL, IMAGINARY, ENVELOPE)
    for parts in permutations(names, len(group)):
        part = dict(zip(parts, group, strict=True))
        if REAL not in part:
            continue
        quadrature = part[IMAGINARY] if IMAGINARY in part else hilbert(part[REAL])
        if ENVELOPE in part and not _is_scaled_copy(part[ENVELOPE], np.hypot(part[REAL], quadrature)):
            continue
        if IMAGINARY not in part or _is_scaled_copy(quadrature, hilbert(part[REAL])):
            return parts
    for parts in permutations(names) if len(group) == 3 else ():
        part = dict(zip(parts, group, strict=True))
        if _is_scaled_copy(part[ENVELOPE], np.hypot(part[REAL], part[IMAGINARY])):
            return parts
    return None


def have_carrier(pairs: list[np.ndarray]) -> bool:
    """Whether complex traces are analytic signals, with power on one side of 0 Hz, rather than basebands."""
    if min(map(len, pairs), default=0) < 4:
        return True
    positive, negative = _sides(pairs)
    return bool(min(positive.sum(), negative.sum()) < 0.1 * max(positive.sum(), negative.sum()))


def as_complex(trace: np.ndarray) -> np.ndarray:
    return trace[: len(trace) // 2 * 2].astype(float).view(complex)


def are_complex_pairs(traces: list[np.ndarray]) -> bool:
    """Whether real and imaginary samples come in turn.

    A real trace taken in pairs is one-sided too, but only so far: at an angle θ a sample, its weak side keeps
    (1 − sin θ)/(1 + sin θ) of the strong side's power. An analytic signal keeps none. A baseband shows instead as
    power at both ends of the spectrum and none between.
    """
    if min(map(len, traces), default=0) < 64:
        return False
    weak, strong = sorted(_sides([as_complex(trace) for trace in traces]), key=np.sum)
    sine = np.sin(np.pi / 2 * np.arange(1, len(strong) + 1) / (len(strong) + 1))
    band = strong > 0.1 * strong.max()
    if weak[band].sum() < 0.1 * (strong * (1 - sine) / (1 + sine))[band].sum():
        return True
    size = min(map(len, traces))
    power = sum(np.abs(np.fft.rfft(np.hanning(size) * (each[:size] - each.mean()))) ** 2 for each in traces)
    low, _, middle, _, high = (fifth.sum() for fifth in np.array_split(power, 5))
    return bool(middle < 0.1 * min(low, high) and 0.3 < low / high < 3)


def real_part_of(analytic: np.ndarray) -> np.ndarray:
    """At twice the rate, which a band up to the complex rate needs. Imaginary parts stored first mirror the band."""
    if len(analytic) < 4:
        return np.repeat(analytic.real, 2)
    positive, negative = _sides([analytic])
    spectrum = np.fft.fft(analytic if positive.sum() >= negative.sum() else 1j * analytic.conj())
    return np.fft.irfft(spectrum, 2 * len(analytic))


def _sides(traces: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The mean power at each positive frequency, and at its negative."""
    size = min(map(len, traces))
    power = np.mean([np.abs(np.fft.fft(trace[:size])) ** 2 for trace in traces], axis=0)
    return power[1 : (size + 1) // 2], power[: size // 2 : -1]


def _is_scaled_copy(trace: np.ndarray, of: np.ndarray) -> bool:
    gain = trace @ of / max(of @ of, 1e-300)
    return bool(gain > 0 and np.median(np.abs(trace - gain * of)) < MAX_MISMATCH * np.median(np.abs(trace)))
