"""What the config says of the seabed and of how to invert for it, completed by what depends on the record."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from geoacoustics.fit.observed import Observed
from geoacoustics.fit.refinement import Tuning
from geoacoustics.model import parameters as sb
from geoacoustics.model.priors import Model, Prior
from geoacoustics.search.model_selection import Layering
from processors.frames import baseband_of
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
    """`layering` knows nothing of the stated layers. Unless `automatic`, it is used only if they are not found."""

    prior: Prior
    layout: sb.Layout
    layering: Layering
    automatic: bool = False
    measured_pulse: bool = False  # its delay was measured across the water, so is only as good as the offsets
    objectives: dict[int, str] = field(default_factory=dict)  # by quantity; least squares for any other
    tuning: Tuning = field(default_factory=Tuning)


class Beliefs:
    """For one aperture, whose seabed has been picked."""

    def __init__(self, settings: InversionSettings, gathers: Gathers) -> None:
        self.settings, self.gathers, self.automatic = settings, gathers, settings.automatic

    @cached_property
    def prior(self) -> Prior:
        return _completed(self.settings.prior, self.settings.measured_pulse, self.gathers)

    @cached_property
    def layering(self) -> Layering:
        prior = _completed(self.settings.layering.prior, self.settings.measured_pulse, self.gathers)
        index, wavelength_m = sb.at(1, sb.FLAT_LOSS), prior.mean[sb.at(1, sb.VP)] / self.gathers.frame.mean_hz
        prior.mean[index], prior.sigma[index] = np.array(FLAT_LOSS_DB_PER_WAVELENGTH) / wavelength_m
        prior.low[index] = -prior.mean[index]
        return replace(self.settings.layering, prior=prior)

    def of(self, observed: Observed, model: Model) -> tuple[Observed, Prior]:
        """With as many layers as the model has."""
        return self.layering.of(observed, model) if self.automatic else (observed, self.prior)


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


def _completed(prior: Prior, measured_pulse: bool, gathers: Gathers) -> Prior:
    survey, ping = gathers.survey, gathers.pings[gathers.own]
    assert gathers.seabed_s is not None
    speed_m_s, nearest = survey.water_speed_m_s, ping.live[0]
    loudest = max(float(np.abs(baseband_of(ping)[nearest]).max()), 1e-30)
    depth_m = speed_m_s * (gathers.seabed_s + survey.surface_delay_s) / 2
    prior = under_water(prior, depth_m, np.log(loudest * max(abs(ping.offsets_m[nearest]), 1)))
    sigma, per_ping = prior.sigma, prior.per_ping_sigma.copy()
    if measured_pulse:
        sigma[sb.CLOCK] = UNTIMED_SIGMA_M / speed_m_s
    if ping.shot.timed_by_direct:
        sigma[sb.PHASE] = UNTIMED_SIGMA_RADIANS
        sigma[sb.CLOCK], per_ping[2] = UNTIMED_SIGMA_M / speed_m_s, (survey.heave_m + 0.05) / speed_m_s
    return replace(prior, per_ping_sigma=per_ping)
