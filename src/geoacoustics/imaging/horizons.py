"""The few strong, continuous reflectors of a zero-phase image, strongest first."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from geoacoustics.dsp.compiling import compiled
from geoacoustics.dsp.peaks import refined_peak


@dataclass(frozen=True)
class HorizonSettings:
    """Lengths down are in wavelengths of the image, half those of the sound."""

    tries: int = 14
    min_reflection: float = 0.012
    follow: float = 1.2  # times the rms of beds and noise, down to which a reflector is followed
    accept: float = 2.6  # times that rms, which its mean must reach
    strong_reflection: float = 0.03  # above which
    accept_strong: float = 1.9  # this is enough: a unit that is missed spoils all below it, and one too many does not
    known_share: float = 0.6  # of all three, along a horizon that the last stretch of line had
    max_slope: float = 0.8
    slope_cost: float = 3.0  # thresholds a column, at a slope of 1
    # So far from a reflector, another must exceed this share of its strength.
    sidelobes: tuple[tuple[float, float], tuple[float, float]] = ((1.2, 2.2), (0.4, 0.0))
    seabed_wake: float = 0.1  # of the seabed's, which its removal may leave in the next few wavelengths
    loss: float = 0.012  # 1 / Q, by which deep reflectors are credited when only the strongest are kept
    # From the first depth to the second the thresholds double, and that credit stops: few echoes come from so far, and
    # migration draws noise out into long, level streaks there.
    deep: tuple[float, float] = (45, 120)
    leap_slope: float = 0.3  # a path that is so steep where it is below the threshold has leapt to another reflector
    pinch_out: float = 1.6  # a reflector that ends this near another has joined it
    flank_columns: int = 6  # over which the slope of a loose end is measured,
    max_flank_columns: int = 16  # and for which it may be carried on
    min_share: float = 0.5  # of the section, which a reflector with a loose end must cross


SETTINGS = HorizonSettings()


@dataclass(frozen=True)
class Horizon:
    """Arrays are (x), and the depth is NaN where the horizon has pinched out."""

    sample: np.ndarray  # fractional, down the image
    reflection: np.ndarray  # 0 where it is carried on and not seen


def clutter_rms(image: np.ndarray, inside: np.ndarray, wavelength: float) -> np.ndarray:
    """Of beds and noise at each depth. `wavelength` is in samples."""
    rows = inside.mean(0) > 0.5
    if not rows.any():
        return np.full(image.shape[1], np.inf)
    level = np.ma.median(np.ma.array(np.abs(image), mask=~inside)[:, rows], 0).filled(0)
    smooth = ndimage.median_filter(level, 2 * round(5 * wavelength) + 1, mode="mirror") / 0.675
    return np.interp(
        np.arange(image.shape[1]), np.flatnonzero(rows), ndimage.uniform_filter1d(smooth, round(4 * wavelength))
    )


def find_horizons(
    image: np.ndarray,
    inside: np.ndarray,
    seabed: Horizon,
    wavelength: float,
    aspect: float,
    min_length: float,
    max_horizons: int,
    floor: np.ndarray,
    known: np.ndarray | None = None,
) -> list[Horizon]:
    """The seabed and the reflectors under it, in an image (x, depth) of reflection coefficients that lacks the seabed.

    `wavelength` is in samples down and `min_length` in columns; `aspect` is a column over a sample. `max_horizons`
    is at any one place, with the seabed. `floor` (depth) is what multiples may have left. `known` (x, horizon) are the
    samples at which horizons are expected, or NaN.
    """
    under = (np.arange(image.shape[1]) - seabed.sample[:, None]) / wavelength
    inside = inside & (under > 0.6)
    clutter = np.maximum(
        clutter_rms(image, inside, wavelength), np.maximum(floor, SETTINGS.min_reflection) / SETTINGS.accept
    )
    clutter *= np.interp(under.mean(0), SETTINGS.deep, (1, 2))
    wake = SETTINGS.seabed_wake * np.abs(seabed.reflection[:, None]) * np.clip(2 - under / 2, 0, 1)
    share = np.ones(image.shape)
    if known is not None:
        share[(np.abs(np.arange(image.shape[1]) - known[..., None]) < wavelength / 2).any(1)] = SETTINGS.known_share
    threshold = np.where(inside, SETTINGS.follow * clutter * share + wake, 1.0)
    seen = _reflectors(image, threshold, clutter, share, wavelength, aspect, min_length)
    _bridge(seen, wavelength)
    found = [Horizon(seabed.sample, np.zeros(len(image)))]
    for rank, reflector in enumerate(seen):
        found += filter(None, [_completed(reflector, found, seen[rank + 1 :], wavelength)])
    _thin_out(found, max_horizons, wavelength)
    return found


def _thin_out(found: list[Horizon], max_horizons: int, wavelength: float) -> None:
    """Where there are too many, drop the weakest of those there, or only its ends if they are all that is too much."""
    while (crowded := (present := np.isfinite([each.sample for each in found])).sum(0) > max_horizons).any():
        cycles = [np.minimum((each.sample - found[0].sample) / wavelength, SETTINGS.deep[0]) for each in found]
        strengths = [
            np.nanmean(np.abs(each.reflection) * np.exp(np.pi * SETTINGS.loss * n))
            for each, n in zip(found, cycles, strict=True)
        ]
        k = 1 + np.argmin(np.where((present & crowded).any(1), strengths, np.inf)[1:])
        stretches, _ = ndimage.label(present[k] & ~crowded)
        kept = stretches == 1 + np.argmax(np.bincount(stretches, minlength=2)[1:])
        if kept.any() and present[k].sum() - kept.sum() <= SETTINGS.flank_columns:
            found[k] = Horizon(np.where(kept, found[k].sample, np.nan), found[k].reflection * kept)
        else:
            del found[k]


def _reflectors(
    image: np.ndarray,
    threshold: np.ndarray,
    clutter: np.ndarray,
    share: np.ndarray,
    wavelength: float,
    aspect: float,
    min_length: float,
) -> list[Horizon]:
    """Each only as far as it stands above the threshold, strongest first. `share` scales what its mean must reach."""
    depth, image, seen = np.arange(image.shape[1]), image.astype(float), []
    reach = min(int(np.ceil(SETTINGS.max_slope * aspect)), round(wavelength))
    cost = SETTINGS.slope_cost * SETTINGS.follow * float(np.median(clutter)) / aspect**2
    for _ in range(SETTINGS.tries):
        paths = {sign: _best_path(image, sign, threshold, reach, cost) for sign in (1, -1)}
        sign = 1 if paths[1][0] >= paths[-1][0] else -1
        if not len(path := paths[sign][2]):
            break
        columns = paths[sign][1] + np.arange(len(path))
        kept = _one_reflector(path, sign * image[columns, path] - threshold[columns, path], aspect)
        columns, path = columns[kept], path[kept]
        sample, strength = refined_peak(sign * image[columns], path)
        apart = np.abs(depth - sample[:, None]) / wavelength
        needed = SETTINGS.accept_strong if np.mean(strength) > SETTINGS.strong_reflection else SETTINGS.accept
        contrast = np.mean(strength / (clutter[path] * share[columns, path]))
        if len(path) >= min(min_length, 0.8 * len(image)) and contrast >= needed:
            seen.append(Horizon(np.full(len(image), np.nan), np.zeros(len(image))))
            seen[-1].sample[columns] = ndimage.gaussian_filter1d(sample, 0.7, mode="nearest")
            seen[-1].reflection[columns] = sign * strength
            sidelobes = np.maximum(strength, 0)[:, None] * np.interp(apart, *SETTINGS.sidelobes)
            threshold[columns] += np.where(apart < 0.7, 1.0, sidelobes)
        else:  # a better one may yet cross it
            image[columns] -= sign * (apart < 0.3) * np.maximum(sign * image[columns] - clutter, 0)
    return seen


def _one_reflector(path: np.ndarray, gain: np.ndarray, aspect: float) -> np.ndarray:
    """The indices of the path's best stretch between leaps."""
    if len(path) < 3:
        return np.arange(len(path))
    stretches, count = ndimage.label((gain > 0) | (np.abs(np.gradient(path)) < SETTINGS.leap_slope * aspect))
    return np.flatnonzero(stretches == 1 + np.argmax(ndimage.sum_labels(gain, stretches, 1 + np.arange(count))))


def _bridge(seen: list[Horizon], wavelength: float) -> None:
    """Carry each reflector on to a stronger one that sets in just ahead of it.

    A boundary is seen in pieces where its echo changes sign, as it may over a channel's fill.
    """
    ends = [np.flatnonzero(np.isfinite(each.sample))[[0, -1]] for each in seen]
    for rank, own in enumerate(seen):
        for side, way in enumerate((-1, 1)):
            end = ends[rank][side]
            gaps = [
                way * (start - end)
                for other, start in ((seen[k], ends[k][1 - side]) for k in range(rank))
                if abs(other.sample[start] - own.sample[end]) < SETTINGS.pinch_out * wavelength
            ]
            gap = min((each for each in gaps if 0 < each <= SETTINGS.flank_columns), default=0)
            own.sample[end + way * np.arange(gap)] = own.sample[end]


def _completed(seen: Horizon, stronger: list[Horizon], weaker: list[Horizon], wavelength: float) -> Horizon | None:
    """Each end pinches out against another horizon, or goes on parallel to the nearest. None for a mere patch."""
    others, whole = np.array([each.sample for each in stronger]), seen.sample.copy()
    columns, loose = np.flatnonzero(np.isfinite(whole)), 0
    for end, beyond in (
        (columns[0], np.arange(columns[0])[::-1]),
        (columns[-1], np.arange(columns[-1] + 1, len(whole))),
    ):
        apart = whole[end] - others[:, end]
        ahead = np.array([each.sample[beyond[: SETTINGS.flank_columns]] for each in stronger + weaker])
        onward = [
            each.sample[end] for each, on in zip(weaker, ahead[len(stronger) :], strict=True) if np.isfinite(on).all()
        ]
        joins = np.nanmin(np.abs([*apart, *(whole[end] - np.array(onward))])) < SETTINGS.pinch_out * wavelength
        hands_over = (np.abs(ahead - whole[end]) < SETTINGS.pinch_out * wavelength).any(0).all()
        if not len(beyond) or joins or hands_over:
            continue
        guide = np.argmin(np.where(np.isfinite(others[:, beyond]).all(1) & np.isfinite(apart), np.abs(apart), np.inf))
        gap, inner = (
            apart[guide],
            int(np.clip(end + (end - beyond[0]) * SETTINGS.flank_columns, columns[0], columns[-1])),
        )
        # A flank that is too steep to be imaged goes on at its last slope, if that soon closes the gap.
        closing = np.nan_to_num((whole[inner] - others[guide, inner] - gap) / gap / max(abs(end - inner), 1))
        if closing * min(len(columns), SETTINGS.max_flank_columns) > 1:
            left = 1 - closing * np.arange(1, len(beyond) + 1)
            whole[beyond] = np.where(left * abs(gap) > 0.7 * wavelength, others[guide, beyond] + gap * left, np.nan)
            continue
        whole[beyond] = others[guide, beyond] + gap
        touching = np.nanmin(np.abs(whole[beyond] - others[:, beyond]), 0) < 0.7 * wavelength
        whole[beyond[np.cumsum(touching) > 0]] = np.nan
        loose += 1
    return (
        None
        if loose and len(columns) < SETTINGS.min_share * np.isfinite(whole).sum()
        else Horizon(whole, seen.reflection)
    )


@compiled(fastmath=True)
def _best_path(
    image: np.ndarray, sign: int, threshold: np.ndarray, reach: int, cost: float
) -> tuple[float, int, np.ndarray]:
    """The columns and samples that gain most over the threshold, less cost·step² (Smith and Waterman, 1981)."""
    columns, depths = image.shape
    total, best, last, sample = np.zeros((columns + 1, depths + 2 * reach), np.float32), np.float32(0), -1, 0
    for x in range(columns):
        most, top = total[x + 1, reach:], np.float32(0)
        for step in range(-reach, reach + 1):
            before, paid = total[x, reach + step :], np.float32(cost * step * step)
            for z in range(depths):
                most[z] = max(most[z], before[z] - paid)
        for z in range(depths):
            gain = np.float32(sign * image[x, z] - threshold[x, z])
            most[z] += min(gain, gain + gain)
            top = max(top, most[z])
        if top > best:
            best, last = top, x
    for z in range(depths):
        sample = z if total[last + 1, reach + z] > total[last + 1, reach + sample] else sample
    path, x = np.zeros(columns, np.int64), last
    while x >= 0 and sample >= 0:
        path[x], sample, gained = sample, -1, np.float32(0)
        for step in range(-reach, reach + 1):
            value = total[x, reach + path[x] + step] - np.float32(cost * step * step)
            if value > gained:
                gained, sample = value, path[x] + step
        x -= 1
    return float(best), x + 1, path[x + 1 : last + 1]
