"""The direct arrival and the seabed's echo on single traces: cutting them out, and timing them by a template."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

from geoacoustics.dsp.compiling import compiled
from geoacoustics.dsp.phasor import phasor
from geoacoustics.imaging.passband import Passband


@dataclass(frozen=True)
class Picking:
    """Times are in units of 1 / bandwidth, the length of a compressed pulse."""

    before: float = 10  # a cut holds a chirp's sidelobes before the arrival,
    length: float = 32  # and a bubble train after it
    ghosts: float = 3  # that it has room for on each side; a deeper tow lengthens it
    lags_per_cycle: int = 10  # of the highest frequency, enough for a parabola through the peak
    max_log_likelihood: float = 40  # thin beds spoil a template by about 15 %, however quiet the sea
    first_share: float = 0.35  # of the strongest echo, from which an earlier one is taken for the seabed
    wake: float = 8  # after the direct arrival, in which its bubble may pass for an echo,
    wake_share: float = 0.9  # so that this share is needed
    min_contrast: float = 2.5  # of the seabed's mean envelope over that of the quiet before it


PICKING = Picking()


def cut_band(band: Passband, ghosts_s: float) -> Passband:
    """The sampling of a cut, whose time 0 is the arrival. Its ghosts lie within `ghosts_s` on either side."""
    more = max(np.ceil(ghosts_s * band.width_hz - PICKING.ghosts), 0)
    return Passband(
        band.low_hz, band.high_hz, -(PICKING.before + more) / band.width_hz, (PICKING.length + 2 * more) / band.width_hz
    )


def cut(
    band: Passband, short: Passband, analytic: np.ndarray, time_s: np.ndarray, since_s: np.ndarray, until_s: np.ndarray
) -> np.ndarray:
    """Spectra (…, frequency of `short`) of analytic traces about `time_s`, with their phase referred to it.

    What lies outside `since_s` to `until_s` belongs to another arrival, and is faded out.
    """
    step_s = band.duration_s / band.size
    lag_s = np.arange(int(short.duration_s / step_s)) * step_s
    first = np.round((time_s + short.start_s - band.start_s) / step_s).astype(int)
    first_s = band.start_s + first * step_s
    since, until = np.maximum(since_s - first_s, 0), np.minimum(until_s - first_s, lag_s[-1])
    edges = (each.ravel() * band.width_hz / 2 for each in (since, until))
    samples = _faded(analytic.reshape(-1, band.size), first.ravel(), *edges, lag_s * band.width_hz / 2).reshape(
        *first.shape, -1
    )
    spectra = samples @ phasor(-2 * np.pi * np.outer(lag_s, short.hz)) * np.float32(step_s / 2)
    return spectra * shift(short.hz, first_s - time_s)


@compiled(fastmath=True)
def _faded(traces: np.ndarray, first: np.ndarray, since: np.ndarray, until: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """Each trace from its `first` sample, faded in and out over one unit of `lags`."""
    out = np.zeros((len(traces), len(lags)), np.complex64)
    for n in range(len(traces)):
        for k in range(max(-first[n], 0), min(len(lags), traces.shape[1] - first[n])):
            inside = min(lags[k] - since[n], until[n] - lags[k])
            if inside > 0:
                out[n, k] = traces[n, first[n] + k] * np.float32(np.sin(np.pi / 2 * inside) ** 2 if inside < 1 else 1)
    return out


def shift(hz: np.ndarray, delay_s: np.ndarray) -> np.ndarray:
    """The response (…, frequency) that delays a trace."""
    return phasor(np.float32(-2 * np.pi) * hz * np.asarray(delay_s, np.float32)[..., None])


def first_echo_s(
    band: Passband, envelopes: np.ndarray, offset_m: np.ndarray, water_m_s: float, after_s: float
) -> np.ndarray:
    """The seabed's vertical two-way time at each ping to within a pulse, or NaN, from envelopes (ping, channel, time).

    The envelopes are summed along the moveout of water. `after_s` is how long the direct arrival lasts.
    They are NaN outside the record.
    """
    vertical_s = band.time_s[band.time_s > 0]
    total, fold = np.zeros((len(envelopes), len(vertical_s))), np.zeros(len(vertical_s))
    for channel, offset_s in enumerate(offset_m / water_m_s):
        time_s = np.hypot(vertical_s, offset_s)
        index = np.round((time_s - band.start_s) / band.duration_s * band.size).astype(int)
        seen = (
            (index < band.size)
            & (time_s > offset_s + after_s)
            & (offset_s < np.maximum(vertical_s, offset_m.min() / water_m_s * 1.5))
        )
        seen[seen] = np.isfinite(envelopes[0, channel, index[seen]])
        total[:, seen] += envelopes[:, channel, index[seen]]
        fold += seen
    pulse = max(1, round(band.size / band.duration_s / band.width_hz))
    mean = ndimage.uniform_filter(total / np.maximum(fold, 1), (3, pulse), mode="nearest")
    found, nearest_s = np.full(len(mean), np.nan), offset_m.min() / water_m_s
    for ping, level in enumerate(mean):
        if not (heard := level[level > 0]).size:
            continue
        floor = np.quantile(heard, 0.2)
        first = int(np.argmax(level > 0))  # so that the direct arrival's tail, which only falls, makes no peak
        last = len(level) - int(np.argmax(level[::-1] > 0)) - pulse
        peaks, about = signal.find_peaks(level[first:last], height=PICKING.min_contrast * floor, prominence=floor)
        if len(peaks):
            strength = about["prominences"] * vertical_s[first + peaks]
            in_wake = (
                np.hypot(vertical_s[first + peaks], nearest_s) - nearest_s < after_s + PICKING.wake / band.width_hz
            )
            needed = np.where(in_wake, PICKING.wake_share, PICKING.first_share) * strength.max()
            onset = first + peaks[np.argmax(strength >= needed)]
            echo = level[onset : onset + round(pulse * after_s * band.width_hz)] ** 2
            found[ping] = np.average(vertical_s[onset : onset + len(echo)], weights=echo)
    return found


@dataclass(frozen=True)
class Match:
    """The best template of each trace."""

    delay_s: np.ndarray
    choice: np.ndarray  # a fractional index into the templates
    amplitude: np.ndarray
    signal_to_noise: np.ndarray
    likeness: np.ndarray  # the normalised correlation of the cut and the template


def match(
    hz: np.ndarray,
    cuts: np.ndarray,
    templates: np.ndarray,
    noise: float,
    reach_s: float,
    choice_cost: np.ndarray | float = 0.0,
) -> Match:
    """The most probable delay and template for each of `cuts` (…, frequency).

        s(j, τ) = Re Σ conj(T_j) y exp(2πi f τ) / |T_j|

    `templates` are (…, choice, frequency), `noise` is the rms of s where there is no arrival, and `choice_cost`
    (…, choice) is the negative log prior. The delay's prior is Gaussian, with `reach_s` at three sigmas.
    """
    step_s = 1 / (PICKING.lags_per_cycle * hz[-1])
    half = max(2, int(reach_s / step_s))
    lag_s = np.arange(-half, half + 1) * step_s
    norms = np.sqrt(np.sum(templates.real**2 + templates.imag**2, -1)) + np.float32(1e-30)
    products = np.ascontiguousarray(np.conj(templates) * cuts[..., None, :])
    turns = phasor(-2 * np.pi * np.outer(lag_s, hz)).view(np.float32)
    scores = (products.view(np.float32).reshape(-1, 2 * len(hz)) @ turns.T).reshape(*products.shape[:-1], -1)
    shape, choices = scores.shape[:-2], scores.shape[-2]
    flat = (
        np.broadcast_to(each, scores.shape[:-1]).reshape(-1, choices).astype(np.float32)
        for each in (norms, choice_cost)
    )
    best = _most_probable(scores.reshape(-1, choices, len(lag_s)), *flat, float(noise), PICKING.max_log_likelihood)
    choice, lag, along_lags, along_choices = (each.reshape(shape + each.shape[1:]) for each in best)
    fine_lag, score = refined_peak(along_lags, lag)
    norm = np.take_along_axis(np.broadcast_to(norms, along_choices.shape), choice[..., None], -1)[..., 0]
    return Match(
        (fine_lag - half) * step_s,
        refined_peak(along_choices, choice)[0],
        score / norm,
        score / np.maximum(noise, 1e-30),
        score / (np.linalg.norm(cuts, axis=-1) + 1e-30),
    )


@compiled(fastmath=True, error_model="numpy")
def _most_probable(
    scores: np.ndarray, norms: np.ndarray, cost: np.ndarray, noise: float, max_weight: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Of scores (trace, choice, lag): the best choice and lag, the scores at the one and the posterior at the other."""
    traces, choices, lags = scores.shape
    choice, lag = np.zeros(traces, np.int64), np.zeros(traces, np.int64)
    along_lags, along_choices = np.empty((traces, lags), np.float32), np.empty((traces, choices), np.float32)
    lag_cost, tops = (4.5 * np.linspace(-1, 1, lags) ** 2).astype(np.float32), np.empty(choices, np.float32)
    for n in range(traces):
        for j in range(choices):
            top = np.float32(1e-30) * norms[n, j]
            for k in range(lags):
                top = max(top, scores[n, j, k])
            tops[j] = top / norms[n, j]
        best = max(tops.max(), 1e-30)
        scale, most = np.sqrt(min((best / max(noise, 1e-6 * best)) ** 2 / 2, max_weight)) / best, -1e30
        for j in np.argsort(cost[n] - (tops * scale) ** 2):
            if (tops[j] * scale) ** 2 - cost[n, j] <= most:
                break
            for k in range(lags):
                value = (max(scores[n, j, k], 0) * scale / norms[n, j]) ** 2 - cost[n, j] - lag_cost[k]
                if value > most:
                    most, choice[n], lag[n] = value, j, k
        for k in range(lags):
            along_lags[n, k] = scores[n, choice[n], k] / norms[n, choice[n]]
        for j in range(choices):
            along_choices[n, j] = (max(scores[n, j, lag[n]], 0) * scale / norms[n, j]) ** 2 - cost[n, j]
    return choice, lag, along_lags, along_choices


def refined_peak(curves: np.ndarray, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The place and height of the parabola through each curve's sample at `index` and its two neighbours."""
    last = curves.shape[-1] - 1
    left, middle, right = (
        np.take_along_axis(curves, np.clip(index + k, 0, last)[..., None], -1)[..., 0] for k in (-1, 0, 1)
    )
    bend = 2 * middle - left - right
    inside = (index > 0) & (index < last) & (bend > 0)
    step = np.clip(np.divide(right - left, 2 * bend, out=np.zeros(bend.shape), where=inside), -1, 1)
    return index + step, middle + step * (right - left) / 2 - step**2 * bend / 2
