"""The hot loops for records that are envelopes. Traces are float64 and one-dimensional unless noted."""

import numpy as np

from geoacoustics.dsp.compiling import compiled


@compiled()
def boxcar(trace: np.ndarray, first: int, last: int) -> np.ndarray:
    """As `peaks.running_mean`: at each n, the mean of trace[n + first : n + last + 1], with the ends continued."""
    end, total, means = len(trace) - 1, 0.0, np.empty(len(trace))
    for k in range(first, last + 1):
        total += trace[min(max(k, 0), end)]
    for n in range(len(trace)):
        means[n] = total / (last - first + 1)
        total += trace[min(max(n + last + 1, 0), end)] - trace[min(max(n + first, 0), end)]
    return means


@compiled()
def rises(trace: np.ndarray, width: int) -> np.ndarray:
    """How much each sample's next `width` exceed its last."""
    return boxcar(trace, 0, width - 1) - boxcar(trace, -width, -1)


@compiled()
def rise_rms(trace: np.ndarray, width: int) -> float:
    """From the median, so that echoes hardly count."""
    return 1.48 * np.median(np.abs(rises(trace, width)))


@compiled(error_model="numpy")
def fitted_multiple(trace: np.ndarray, first: int, end: int, parent: float, onset: float, width: int) -> np.ndarray:
    """Samples `first` to `end` of the least-squares mix of two copies of the order that begins at `parent`: as it is
    (peg-legs), and drawn out to twice its length (pairs of beds). Neither gain may be negative."""
    source = trace.copy()
    source[: max(int(np.ceil(parent - width)), 0)] = 0
    source, copies = boxcar(source, -(width // 2), width // 2), np.empty((2, end - first))
    aa = ab = bb = ay = by = 0.0
    for n in range(first, end):
        for stretch in range(2):
            at = min(max(parent + (n - onset) / (1 + stretch), 0.0), len(trace) - 1.000001)
            copies[stretch, n - first] = source[int(at)] + (at - int(at)) * (source[int(at) + 1] - source[int(at)])
        a, b, weight = copies[0, n - first], copies[1, n - first], np.exp(-max(n - onset, 0.0) / (12 * width))
        aa, ab, bb = aa + weight * a * a, ab + weight * a * b, bb + weight * b * b
        ay, by = ay + weight * a * trace[n], by + weight * b * trace[n]
    damping = 1e-3 * (aa + bb) + 1e-30
    determinant = (aa + damping) * (bb + damping) - ab * ab
    one, other = ((bb + damping) * ay - ab * by) / determinant, ((aa + damping) * by - ab * ay) / determinant
    if not min(one, other) >= 0:
        one, other = ay / max(aa, 1e-30), by / max(bb, 1e-30)
        one, other = (one, 0.0) if one * ay >= other * by else (0.0, other)
    return one * copies[0] + other * copies[1]


@compiled(fastmath=True)
def stacked_envelopes(rows: np.ndarray, shifts: np.ndarray, choice: np.ndarray) -> np.ndarray:
    """The mean of rows (ping, channel, sample), each read at n + shifts[choice[channel, n], ping].

    The interpolation is linear, so that the result stays positive.
    """
    pings, channels, samples = rows.shape
    stack = np.zeros((channels, samples), np.float32)
    for q in range(pings):
        for c in range(channels):
            for n in range(samples):
                at = min(max(n + shifts[choice[c, n], q], 0.0), samples - 1.001)
                early = rows[q, c, int(at)]
                stack[c, n] += (early + (at - int(at)) * (rows[q, c, int(at) + 1] - early)) / pings
    return stack
