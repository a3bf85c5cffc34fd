"""The direct arrival and the seabed's echo on single traces: cutting them out, and timing them by a template."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from geoacoustics.dsp.compiling import compiled
from geoacoustics.dsp.passband import Passband
from geoacoustics.dsp.peaks import local_maxima, prominences, refined_peak
from geoacoustics.dsp.threads import shared, spans
from geoacoustics.dsp.turns import ramp_at, shift


@dataclass(frozen=True)
class Picking:
    """Times are in units of 1 / bandwidth, the length of a compressed pulse."""

    before: float = 10  # a cut holds a chirp's sidelobes before the arrival,
    length: float = 32  # and a bubble train after it
    ghosts: float = 3  # that it has room for on each side; a deeper tow lengthens it
    lags_per_cycle: int = 10  # of the highest frequency, enough for a parabola through the peak
    max_log_likelihood: float = 40  # thin beds spoil a template by about 15 %, however quiet the sea
    first_share: float = 0.2  # of the strongest echo, from which an earlier one is taken for the seabed
    wake: float = 8  # after the direct arrival, in which its bubble may pass for an echo,
    wake_share: float = 0.9  # so that this share is needed
    min_contrast: float = 2.5  # of the seabed's mean envelope over that of the quiet before it


PICKING = Picking()
CACHED_VALUES = 200_000  # that are worked on together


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
    since, until, lags = ((each.ravel() * band.width_hz / 2).astype(np.float32) for each in (since, until, lag_s))
    traces, starts, late_s = analytic.reshape(-1, band.size), first.ravel(), (first_s - time_s).ravel()
    turns, out = shift(short.hz, lag_s) * np.float32(step_s / 2), np.empty((len(traces), len(short.hz)), np.complex64)

    def transform(rows: slice) -> None:
        samples = _faded(traces[rows], starts[rows], since[rows], until[rows], lags)
        np.multiply(samples @ turns, shift(short.hz, late_s[rows]), out=out[rows])

    shared(transform, spans(len(traces), CACHED_VALUES // len(lags) + 1))
    return out.reshape(*first.shape, -1)


@compiled(fastmath=True)
def _faded(traces: np.ndarray, first: np.ndarray, since: np.ndarray, until: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """Each trace from its `first` sample, faded in and out over one unit of `lags`."""
    out = np.zeros((len(traces), len(lags)), np.complex64)
    for n in range(len(traces)):
        start, opens, closes = max(-first[n], 0), since[n], until[n]
        trace, to, at = traces[n, first[n] + start :], out[n, start:], lags[start:]
        for k in range(min(len(to), len(trace))):
            gain = ramp_at(min(at[k] - opens, closes - at[k]))
            to[k] = complex(trace[k].real * gain, trace[k].imag * gain)
    return out


def first_echo_s(
    band: Passband,
    spectra: np.ndarray,
    offset_m: np.ndarray,
    water_m_s: float,
    after_s: float,
    window_s: tuple[float, float],
) -> tuple[np.ndarray, np.ndarray]:
    """The seabed's vertical two-way time at each ping to within a pulse, or NaN; and how long after that its echo gives
    way to a stronger one, as from peat or gas.

    The envelopes of `spectra` (ping, channel, frequency) within `window_s` are summed along the moveout of water.
    `after_s` is how long the direct arrival lasts. A channel whose offset is infinite is left out.
    """
    vertical_s, heard, taper = band.time_s[band.time_s > 0], np.flatnonzero(np.isfinite(offset_m)), band.taper(0.5)
    offset_s = offset_m[heard, None] / water_m_s
    time_s = np.hypot(vertical_s, offset_s)
    index = np.round((time_s - band.start_s) / band.duration_s * band.size).astype(int)
    seen = (
        (index < band.size) & (time_s > offset_s + after_s) & (offset_s < np.maximum(vertical_s, offset_s.min() * 1.5))
    )
    index = np.minimum(index, band.size - 1)
    seen &= (band.time_s[index] >= window_s[0]) & (band.time_s[index] <= window_s[1])
    places, fold = index + band.size * heard[:, None], seen.sum(0)

    def stacked(pings: slice) -> np.ndarray:
        envelopes = np.abs(band.analytic(spectra[pings], taper))
        return np.sum(envelopes.reshape(len(envelopes), -1).take(places, 1) * seen, 1)

    total = np.concatenate(shared(stacked, spans(len(spectra), CACHED_VALUES // (len(offset_m) * band.size) + 1)))
    pulse = max(1, round(band.size / band.duration_s / band.width_hz))
    mean = ndimage.uniform_filter(total / np.maximum(fold, 1), (3, pulse), mode="nearest")
    found, nearest_s = np.full(len(mean), np.nan), offset_m.min() / water_m_s
    clear_s, lasts_s = np.full(len(mean), np.inf), after_s - 2 / band.width_hz  # an echo's ghosts and its pulse
    # A deep tow's ghosts are peaks of their own, so its first peak is a whole ghost's delay before the middle.
    ghosts_s = lasts_s - 1 / band.width_hz
    train_s = lasts_s + ghosts_s * (ghosts_s * band.width_hz > PICKING.ghosts)
    for ping, level in enumerate(mean):
        if not (heard := level[level > 0]).size:
            continue
        floor = np.interp(0.2 * (len(heard) - 1), np.arange(len(heard)), np.sort(heard))  # quicker than np.quantile
        first = int(np.argmax(level > 0))  # so that the direct arrival's tail, which only falls, makes no peak
        last = len(level) - int(np.argmax(level[::-1] > 0)) - pulse
        peaks = local_maxima(curve := level[first:last])
        peaks = peaks[curve[peaks] >= PICKING.min_contrast * floor]
        if len(peaks) and (clear := prominences(curve, peaks) >= floor).any():
            peaks = peaks[clear]
            # Each is measured from the quiet before it, since peat or gas close under the seabed leaves none after.
            strength = (curve - np.minimum.accumulate(curve))[peaks] * vertical_s[first + peaks]
            in_wake = (
                np.hypot(vertical_s[first + peaks], nearest_s) - nearest_s < after_s + PICKING.wake / band.width_hz
            )
            needed = np.where(in_wake, PICKING.wake_share, PICKING.first_share) * strength.max()
            onset = first + peaks[np.argmax(strength >= needed)]
            echo = level[onset : onset + round(pulse * train_s * band.width_hz)] ** 2
            found[ping] = np.average(vertical_s[onset : onset + len(echo)], weights=echo)
            over = int(np.searchsorted(vertical_s, found[ping] + lasts_s))
            if (rivals := first + peaks[curve[peaks] > level[onset:over].max(initial=0)]).size and rivals[0] > over:
                clear_s[ping] = vertical_s[over + np.argmin(level[over : rivals[0]])] - found[ping]
    return found, clear_s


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
    choices: np.ndarray | None = None,
    choice_cost: np.ndarray | float = 0.0,
) -> Match:
    """The most probable delay and template for each of `cuts` (ping, channel, frequency).

        s(j, τ) = Re Σ conj(T_j) y exp(2πi f τ) / |T_j|

    T_j is the trace's template times one of its channel's `choices` (channel, choice, frequency), whose negative log
    prior is `choice_cost`. `noise` is the rms of s where there is no arrival. The delay's prior is Gaussian, with
    `reach_s` at three sigmas.
    """
    step_s = 1 / (PICKING.lags_per_cycle * hz[-1])
    half = max(2, int(reach_s / step_s))
    turns = np.ascontiguousarray(shift(hz, np.arange(-half, half + 1) * step_s).view(np.float32).T)
    lag_cost = (4.5 * np.linspace(-1, 1, 2 * half + 1) ** 2).astype(np.float32)
    choices = np.conj(np.ones((cuts.shape[1], 1, len(hz)), np.complex64) if choices is None else choices)
    costs = np.broadcast_to(choice_cost, choices.shape[:2]).astype(np.float32)
    shape, count = cuts.shape[1::-1], choices.shape[1]
    choice, lag, norm = np.zeros(shape, int), np.zeros(shape, int), np.empty(shape, np.float32)
    along_lags, along_choices = (np.empty((*shape, size), np.float32) for size in (len(lag_cost), count))

    def choose(rows: slice) -> None:
        own, others = templates[:, rows].swapaxes(0, 1), choices[rows]
        norms = np.sqrt(np.abs(own) ** 2 @ np.abs(others.swapaxes(1, 2)) ** 2).astype(np.float32) + np.float32(1e-30)
        heard = (np.conj(own) * cuts[:, rows].swapaxes(0, 1)).astype(np.complex64, copy=False)
        products = np.multiply(heard[:, :, None], others[:, None], order="C")
        scores = (products.view(np.float32).reshape(-1, len(turns)) @ turns).reshape(*norms.shape, -1)
        found = (each[rows] for each in (choice, lag, norm, along_lags, along_choices))
        _most_probable(scores, norms, costs[rows], lag_cost, float(noise), PICKING.max_log_likelihood, *found)

    shared(choose, spans(shape[0], CACHED_VALUES // (shape[1] * count * len(lag_cost)) + 1))
    fine_lag, score = (each.T for each in refined_peak(along_lags, lag))
    return Match(
        (fine_lag - half) * step_s,
        refined_peak(along_choices, choice)[0].T,
        score / norm.T,
        score / np.maximum(noise, 1e-30),
        score / (np.sqrt(np.vecdot(cuts, cuts).real) + 1e-30),
    )


@compiled(fastmath=True, error_model="numpy")
def _most_probable(
    scores: np.ndarray,
    norms: np.ndarray,
    cost: np.ndarray,
    lag_cost: np.ndarray,
    noise: float,
    max_weight: float,
    choice: np.ndarray,
    lag: np.ndarray,
    norm: np.ndarray,
    along_lags: np.ndarray,
    along_choices: np.ndarray,
) -> None:
    """Of scores (channel, ping, choice, lag): the best choice and lag, that template's norm, the scores at the choice
    and the posterior at the lag."""
    channels, pings, choices, lags = scores.shape
    tops, bits = np.empty(choices, np.float32), scores.view(np.int32)
    for c in range(channels):
        for p in range(pings):
            best, own, by = 1e-30, scores[c, p], norms[c, p]
            for j in range(choices):
                top = np.int32(0)  # positive floats are in the order of their bits, whose maximum vectorises
                for k in range(lags):
                    top = max(top, bits[c, p, j, k])
                tops[j] = np.int32(top).view(np.float32) / by[j]
                best = max(best, tops[j])
            scale, most = np.sqrt(min((best / max(noise, 1e-6 * best)) ** 2 / 2, max_weight)) / best, -1e30
            likeliest, bound = 0, -1e30
            for j in range(choices):
                if (tops[j] * scale) ** 2 - cost[c, j] > bound:
                    likeliest, bound = j, (tops[j] * scale) ** 2 - cost[c, j]
            for turn in range(choices):
                j = (likeliest + turn) % choices
                if (tops[j] * scale) ** 2 - cost[c, j] > most:
                    for k in range(lags):
                        value = (max(own[j, k], 0) * scale / by[j]) ** 2 - cost[c, j] - lag_cost[k]
                        if value > most:
                            most, choice[c, p], lag[c, p] = value, j, k
            norm[c, p] = by[choice[c, p]]
            for k in range(lags):
                along_lags[c, p, k] = own[choice[c, p], k] / norm[c, p]
            for j in range(choices):
                along_choices[c, p, j] = (max(own[j, lag[c, p]], 0) * scale / by[j]) ** 2 - cost[c, j]
