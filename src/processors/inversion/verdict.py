"""From a fit to what may be reported: values, honest sigmas and flags."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from geoacoustics import rays
from geoacoustics import seabed as sb
from geoacoustics.fitting import Fit
from geoacoustics.observed import Observed
from geoacoustics.paths import primary, with_ghosts
from geoacoustics.priors import Prior
from geoacoustics.search import SEEN_CHI_SQUARE
from streaming.messages import Estimate

POOR_MISFIT = 0.15
POOR_SHARE = 0.3  # of the faintest buried boundary's own χ²
FOLLOWED_CHI_SQUARE = 12
RESOLVED = 0.7  # of the prior sigma
FEATURES_PER_BOUNDARY = 3  # time, strength and moveout: what a coherent residual can be mistaken for
# Plane-wave coefficients err by about 1/kR. These shares of it cover the bias found against full-wave recordings.
RAY_ERROR = {sb.THICKNESS: 0.25, sb.VP: 0.25, sb.VS: 10.0, sb.DENSITY: 0.8}
PROPERTIES = {sb.VP: "vp_m_s", sb.VS: "vs_m_s", sb.DENSITY: "density_kg_m3"}
LOSS_NAMES = {
    sb.DB_PER_M: "attenuation_db_per_m",
    sb.DB_PER_KM_HZ: "attenuation_db_per_km_hz",
    sb.DB_PER_WAVELENGTH: "attenuation_db_per_wavelength",
    sb.QUALITY: "q",
}
RIG = {
    sb.at(0, sb.VP): "water_speed_m_s",
    sb.SOURCE_DEPTH: "source_depth_m",
    sb.ARRAY_DEPTH: "array_depth_m",
    sb.FIRST_OFFSET: "first_offset_m",
    sb.SPACING: "spacing_m",
}


@dataclass(frozen=True)
class Quality:
    """`misfit` is the amplitude of the residual that repeats from ping to ping, over that of the modelled echoes."""

    misfit: float
    coherent_chi_square: float
    boundaries_seen: int
    poor: bool


def assess(observed: Observed, found: Fit, followed: int = 0) -> Quality:
    """The top `followed` boundaries were not searched for but followed, which takes less evidence."""
    model, frame = found.model, observed.frame
    echoes = [
        rays.trace(model.parameters, observed.layout, with_ghosts([primary(boundary)], observed.layout))
        for boundary in range(model.boundaries)
    ]
    worth = [
        observed.chi_square(
            e.amplitude * np.exp(2 * np.pi * e.time_s.imag * frame.mean_hz) * (e.time_s.real < frame.end_s)
        )
        for e in echoes
    ]
    least = [FOLLOWED_CHI_SQUARE if boundary < followed else SEEN_CHI_SQUARE for boundary in range(len(worth))]
    seen = next((boundary for boundary, value in enumerate(worth) if value < least[boundary]), len(worth))
    # Only from the seabed on: the direct arrival's residual says nothing about the sediment.
    after = frame.time_s > echoes[0].time_s.real[:, :1] - 3 / frame.bandwidth_hz
    white = (
        fft.ifft(found.residual * np.sqrt(observed.bin_weight * observed.trace_weight[..., None]), norm="ortho") * after
    )
    pings = len(white)
    if pings > 1:
        products = 2 * (white[1:] * np.conj(white[:-1])).real
        # The baseband is twice oversampled, so neighbouring products are alike and their sum scatters more.
        scatter = np.sqrt(np.sum(products**2) * frame.size / np.count_nonzero(frame.wavelet))
        coherent = max(float(products.sum() - 3 * scatter), 0.0) * pings / (pings - 1)
    else:
        coherent = 0.0
    misfit = float(np.sqrt(coherent / max(sum(worth), 1e-30)))
    buried = min(worth[1:seen], default=worth[0])
    return Quality(misfit, coherent, seen, misfit > POOR_MISFIT or coherent > POOR_SHARE * buried or seen == 0)


def names(loss_units: np.ndarray, prior: Prior) -> dict[int, str]:
    """The key in the estimates of each parameter that is reported."""
    last = len(loss_units) - 1
    keys = {sb.at(0, sb.THICKNESS): "water_depth_m", sb.at(0, sb.SLOPE): "seabed_dip_deg"}
    for medium in range(1, last + 1):
        prefix = "halfspace" if medium == last else f"layer{medium}"
        if medium < last:
            keys[sb.at(medium, sb.THICKNESS)] = f"{prefix}_thickness_m"
            keys[sb.at(medium, sb.SLOPE)] = f"{prefix}_base_dip_deg"
        keys |= {sb.at(medium, quantity): f"{prefix}_{name}" for quantity, name in PROPERTIES.items()}
        if prior.sigma[sb.at(medium, sb.LOSS_P)] > 0:
            keys[sb.at(medium, sb.LOSS_P)] = f"{prefix}_{LOSS_NAMES[loss_units[medium, 0]]}"
    return keys | RIG


def report(observed: Observed, prior: Prior, found: Fit, quality: Quality) -> tuple[Estimate, list[str]]:
    parameters, formal = found.model.parameters.copy(), np.sqrt(np.maximum(np.diag(found.covariance), 0))
    widen = np.sqrt(1 + quality.coherent_chi_square / (FEATURES_PER_BOUNDARY * found.model.boundaries * 4))
    water = sb.media(parameters)[0]
    path_m = 2 * water[sb.THICKNESS] - parameters[sb.SOURCE_DEPTH] - parameters[sb.ARRAY_DEPTH]
    ray_error = water[sb.VP] / (2 * np.pi * observed.frame.mean_hz * max(path_m, 1.0))
    layers = len(observed.layout.loss_units) - 2
    flags = ["poor_fit"] if quality.poor else []
    if 0 < quality.boundaries_seen <= layers:
        flags.append("layer_not_seen")
    values: dict[str, float | None] = {}
    sigmas: dict[str, float | None] = {}
    for index, name in names(observed.layout.loss_units, prior).items():
        medium, quantity = divmod(index - sb.RIG_SIZE, sb.MEDIUM_SIZE)
        value, sigma = float(parameters[index]), float(formal[index])
        if index in RIG:
            resolved = prior.sigma[index] > 0
        else:
            # What the data add may be in error; what the prior says is not made worse by a misfit.
            sigma = min(sigma * widen, max(sigma, prior.sigma[index])) if medium else sigma * min(widen, 2)
            sigma = float(np.hypot(sigma, value * ray_error * RAY_ERROR.get(quantity, 0) * (medium > 0)))
            heard = min(medium, layers) < quality.boundaries_seen
            resolved = heard and 0 < formal[index] < RESOLVED * prior.sigma[index]
            if resolved and not prior.low[index] < value < prior.high[index] and "at_bound" not in flags:
                flags.append("at_bound")
        if name.endswith("_deg"):
            value, sigma = float(np.degrees(np.arctan(value))), float(np.degrees(sigma / (1 + value**2)))
        values[name], sigmas[name] = (value, sigma) if resolved else (None, None)
    return Estimate(values, sigmas, quality.misfit), flags
