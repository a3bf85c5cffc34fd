"""What the config says of the seabed and of how to invert for it, completed by what depends on the record."""

from dataclasses import dataclass, field, replace

import numpy as np

from geoacoustics.earth import parameters as sb
from geoacoustics.earth.priors import PER_PING, Prior
from geoacoustics.inversion.ray_fit.refinement import ObjectiveSettings
from processors.frames import baseband_of
from processors.inversion.gathers import Gathers
from processors.inversion.tuning import RECORD_PRIOR


@dataclass(frozen=True)
class InversionSettings:
    prior: Prior
    layout: sb.Layout
    measured_pulse: bool = False  # its delay was measured across the water, so is only as good as the offsets
    objectives: dict[int, str] = field(default_factory=dict)  # by quantity; least squares for any other
    objective_settings: ObjectiveSettings = field(default_factory=ObjectiveSettings)


def under_water(prior: Prior, depth_m: float, log_gain: float) -> Prior:
    """Depth and gain have no priors to speak of; centring them on the record keeps them from biasing the fit."""
    mean, sigma, low, high = prior.mean.copy(), prior.sigma.copy(), prior.low.copy(), prior.high.copy()
    mean[sb.at(0, sb.THICKNESS)], sigma[sb.at(0, sb.THICKNESS)] = depth_m, 0.5 * depth_m
    mean[sb.LOG_GAIN], sigma[sb.LOG_GAIN] = log_gain, 10
    for boundary in range(len(sb.media(mean)) - 1):
        index = sb.at(boundary, sb.CURVATURE)
        if sigma[sb.at(boundary, sb.SLOPE)] > 0:
            sigma[index] = RECORD_PRIOR.curvature_sigma / depth_m
            low[index], high[index] = -4 * sigma[index], 4 * sigma[index]
    return replace(prior, mean=mean, sigma=sigma, low=low, high=high)


def prior_at(settings: InversionSettings, gathers: Gathers) -> Prior:
    """For one aperture, whose seabed has been picked."""
    survey, ping = gathers.survey, gathers.pings[gathers.own]
    assert gathers.seabed_s is not None
    speed_m_s, nearest = survey.water_speed_m_s, ping.live[0]
    loudest = max(float(np.abs(baseband_of(ping)[nearest]).max()), 1e-30)
    depth_m = speed_m_s * (gathers.seabed_s + survey.surface_delay_s) / 2
    prior = under_water(settings.prior, depth_m, np.log(loudest * max(abs(ping.offsets_m[nearest]), 1)))
    sigma, per_ping = prior.sigma, prior.per_ping_sigma.copy()
    if settings.measured_pulse:
        sigma[sb.CLOCK] = RECORD_PRIOR.untimed_sigma_m / speed_m_s
    if ping.shot.timed_by_direct:
        sigma[sb.PHASE] = RECORD_PRIOR.untimed_sigma_radians
        sigma[sb.CLOCK] = RECORD_PRIOR.untimed_sigma_m / speed_m_s
        per_ping[PER_PING.index(sb.CLOCK)] = (survey.heave_m + RECORD_PRIOR.untimed_jitter_m) / speed_m_s
    return replace(prior, per_ping_sigma=per_ping)
