"""The ghosts and multiples that a set of primaries implies, and how far their subtraction can be trusted."""

from dataclasses import dataclass

import numpy as np

from geoacoustics.dsp.baseband import Baseband
from processors.suppression import events
from processors.suppression.events import STRENGTH, Spread
from processors.suppression.surface import Surface
from processors.survey import Survey

# The share of each kind of event that subtraction may leave behind.
OWN_DOUBT, GHOST_DOUBT, MULTIPLE_DOUBT = 0.1, 0.15, 0.35
CROWD_DOUBT = 0.2  # of the strongest multiple
LARGEST_UNSEEN_REFLECTION = 0.4


@dataclass(frozen=True)
class Prediction:
    """`doubt` is the envelope, on the nearest hydrophone, under which an echo may be only what subtraction left."""

    unwanted: np.ndarray
    doubt: np.ndarray


def predict(
    frame: Baseband, spread: Spread, primaries: np.ndarray, surface: Surface, survey: Survey, least: float
) -> Prediction:
    bounce = surface.bounce()
    strongest = max(float(np.abs(primaries[:, STRENGTH]).max()), 1e-30)
    # The seabed's ghosts were measured; a buried boundary's inherit the errors in its moveout.
    parts = [
        (surface.ghosts(primaries[:1]), GHOST_DOUBT + 1 - surface.ghost_strength),
        (surface.ghosts(primaries[1:]), MULTIPLE_DOUBT + 1 - surface.ghost_strength),
    ]
    unsubtracted = [(primaries, OWN_DOUBT)]
    if bounce is None:
        # Too faint to measure and subtract, but a faint echo at such a time is still no primary.
        gain = min(surface.largest_unseen_gain(), LARGEST_UNSEEN_REFLECTION / strongest)
        possible = events.surface_multiples(
            primaries, events.delayed([survey.surface_delay_s], [gain]), True, frame.end_s, least
        )
        unsubtracted.append((surface.with_ghosts(possible), 1.0))
    else:
        share = MULTIPLE_DOUBT + 2 * surface.gain_sigma() / abs(bounce[0, STRENGTH])
        # A coefficient above 1 would make the series grow: the record's gain then changes with time.
        bounce[0, STRENGTH] /= max(1, 1.1 * abs(bounce[0, STRENGTH]) * strongest)
        gain = abs(bounce[0, STRENGTH]) * np.exp(-1j * np.angle(primaries[0, STRENGTH]))
        parts.append(
            (
                surface.with_ghosts(events.surface_multiples(primaries, bounce, surface.slides, frame.end_s, least)),
                share,
            )
        )
        parts.append((surface.with_ghosts(events.internal_multiples(primaries, gain, frame.end_s, least)), share))

    nearest, pulse = Spread(spread.offsets_m[:1], spread.water_speed_m_s), frame.rate_hz / frame.bandwidth_hz
    every, shares = zip(*parts, *unsubtracted, strict=True)
    time_s, amplitude = nearest.arrivals(np.concatenate(every))
    at, left = frame.index(time_s.T), np.abs(amplitude.T) * np.repeat(shares, [len(found) for found in every])[:, None]
    index = np.clip(np.rint(at).astype(int) + np.arange(-round(4 * pulse), round(4 * pulse) + 1), 0, frame.size - 1)
    spread_out = left**2 * np.exp(np.maximum(-(((index - at) / pulse) ** 2) / 2, -60))
    power = np.bincount(index.ravel(), spread_out.ravel(), frame.size)
    if bounce is not None and len(parts[2][0]):
        # Past the first multiple come ever more, each too faint to list and too crooked to predict.
        time_s, amplitude = (values[0] for values in nearest.arrivals(parts[2][0]))
        later = slice(frame.time_s.searchsorted(time_s.min(), "right"), None)
        power[later] += (CROWD_DOUBT * np.abs(amplitude * time_s).max() / frame.time_s[later]) ** 2
    return Prediction(np.concatenate([found for found, _ in parts]), np.sqrt(power))
