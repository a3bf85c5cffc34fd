"""What the config says of the seabed and of how to invert for it, completed by what depends on the record."""

from dataclasses import dataclass, field, replace

import numpy as np

from geoacoustics import seabed as sb
from geoacoustics.layering import Layering
from geoacoustics.observed import Observed
from geoacoustics.priors import Model, Prior
from geoacoustics.refining import Tuning
from processors.inversion.gathers import Gathers

UNTIMED_SIGMA_M = 1.0  # of the path to the first hydrophone, when time zero comes from the direct arrival
UNTIMED_SIGMA_RADIANS = 0.5  # a drifting clock turns a long chirp's phase, and no reference shows by how much
BEND = 0.1  # prior sigma of each boundary's curvature, times the water depth
FLAT_LOSS_DB_PER_WAVELENGTH = (
    0.04,
    0.05,
)  # mean and sigma of a loss that does not tilt the spectrum, as fine beds cause


@dataclass(frozen=True)
class InversionSettings:
    """With `most_layers` the layers are to be found, and `prior` holds one that stands for all."""

    prior: Prior
    layout: sb.Layout
    measured_pulse: bool = False  # its delay was measured across the water, so is only as good as the offsets
    most_layers: int | None = None
    stated_bottom: bool = True
    objectives: dict[int, str] = field(default_factory=dict)  # by quantity; least squares for any other
    tuning: Tuning = field(default_factory=Tuning)


class Beliefs:
    """For one aperture, whose seabed has been picked."""

    def __init__(self, settings: InversionSettings, gathers: Gathers) -> None:
        self.prior, self.layering = _completed(settings, gathers), None
        if settings.most_layers:
            self.layering = Layering(self.prior, settings.layout, settings.stated_bottom, settings.most_layers)

    def of(self, observed: Observed, model: Model) -> tuple[Observed, Prior]:
        """With as many layers as the model has."""
        return self.layering.of(observed, model) if self.layering else (observed, self.prior)


def under_water(prior: Prior, depth_m: float, log_gain: float) -> Prior:
    """Depth and gain have no priors to speak of; centring them on the record keeps them from pulling."""
    mean, sigma, low, high = prior.mean.copy(), prior.sigma.copy(), prior.low.copy(), prior.high.copy()
    mean[sb.at(0, sb.THICKNESS)], sigma[sb.at(0, sb.THICKNESS)] = depth_m, 0.5 * depth_m
    mean[sb.LOG_GAIN], sigma[sb.LOG_GAIN] = log_gain, 10
    for boundary in range(len(sb.media(mean)) - 1):
        index = sb.at(boundary, sb.CURVATURE)
        if sigma[sb.at(boundary, sb.SLOPE)] > 0:
            sigma[index], low[index], high[index] = BEND / depth_m, -4 * BEND / depth_m, 4 * BEND / depth_m
    return replace(prior, mean=mean, sigma=sigma, low=low, high=high)


def _completed(settings: InversionSettings, gathers: Gathers) -> Prior:
    survey, ping = gathers.survey, gathers.pings[gathers.own]
    assert gathers.seabed_s is not None
    speed_m_s, nearest = survey.water_speed_m_s, ping.live[0]
    loudest = max(float(np.abs(ping.work["baseband"][nearest]).max()), 1e-30)
    depth_m = speed_m_s * (gathers.seabed_s + survey.surface_delay_s) / 2
    prior = under_water(settings.prior, depth_m, np.log(loudest * max(abs(ping.offsets_m[nearest]), 1)))
    mean, sigma, low = prior.mean, prior.sigma, prior.low
    if settings.most_layers:
        index, wavelength_m = sb.at(1, sb.FLAT_LOSS), mean[sb.at(1, sb.VP)] / gathers.frame.mean_hz
        mean[index], sigma[index] = np.array(FLAT_LOSS_DB_PER_WAVELENGTH) / wavelength_m
        low[index] = -mean[index]
    per_ping = prior.per_ping_sigma.copy()
    if settings.measured_pulse:
        sigma[sb.CLOCK] = UNTIMED_SIGMA_M / speed_m_s
    if ping.work.get("timed_by_direct"):
        sigma[sb.PHASE] = UNTIMED_SIGMA_RADIANS
        sigma[sb.CLOCK], per_ping[2] = UNTIMED_SIGMA_M / speed_m_s, (survey.heave_m + 0.05) / speed_m_s
    return replace(prior, per_ping_sigma=per_ping)
