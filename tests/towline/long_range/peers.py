"""Wavenumbers from what shares no code with towline, and random seabeds to ask about."""

import numpy as np
from scipy.optimize import brentq

from geoacoustics.earth import parameters as sb
from geoacoustics.waveguide.model import Waveguide
from geoacoustics.waveguide.modes import solve_modes

CASE_D = np.array([[150, 1500, 1000, 0], [20, 1700, 1400, 0.05], [0, 2500, 2300, 0.1]])


def waveguide(media, profile=None, depths_m=(10.0,), source_m=15.0, ranges_m=(1000.0,)):
    """From rows of thickness, speed, density and dB/(km·Hz); the last row is the half-space."""
    guide = Waveguide((sb.DB_PER_KM_HZ,) * len(media), np.array(depths_m, float), True, profile)
    parameters = np.r_[np.zeros(guide.size), ranges_m]
    guide.media(parameters)[:, [sb.THICKNESS, sb.VP, sb.DENSITY, sb.LOSS_P]] = media
    parameters[[sb.SOURCE_DEPTH, sb.SPACING]] = source_m, 1.0
    return guide, parameters


def ours(media, frequency_hz, profile=None, depths_m=()):
    guide, parameters = waveguide(media, profile)
    return solve_modes(guide.slabs(parameters, frequency_hz), np.array([frequency_hz]), np.array(depths_m))


def random_seabed(seed, most_layers=4, loss=0.0):
    """Media, a frequency, and for every other seed a water profile. Layers may be slower than the water."""
    random = np.random.default_rng(seed)
    water = [random.uniform(30, 250), random.uniform(1450, 1540), 1000, 0]
    layers = random.uniform([2, 1440, 1200, 0], [30, 2100, 2200, loss], (random.integers(most_layers + 1), 4))
    halfspace = [0, random.uniform(1700, 3000), random.uniform(1600, 2600), loss]
    profile = np.c_[water[0] * np.array([0, 0.3, 0.6, 1]), random.uniform(-15, 15, 4)] if seed % 2 else None
    return np.vstack([water, layers, halfspace]), random.uniform(4000, 20_000) / water[0], profile


def pekeris(media, frequency_hz):
    """The roots of ρ₂ γ cos γH + ρ₁ β sin γH, one between each cut-off and the next multiple of π."""
    (depth_m, water_m_s, upper, _), (_, bottom_m_s, lower, _) = media
    k, most = 2 * np.pi * frequency_hz / water_m_s, 2 * np.pi * frequency_hz * np.sqrt(water_m_s**-2 - bottom_m_s**-2)

    def equation(g):
        return lower * g * np.cos(g * depth_m) + upper * np.sqrt(max(most**2 - g**2, 0)) * np.sin(g * depth_m)

    lows = np.arange(0.5, most * depth_m / np.pi) * np.pi / depth_m
    roots = [brentq(equation, low, min(low + np.pi / 2 / depth_m, most), xtol=1e-16, rtol=1e-15) for low in lows]
    return np.sqrt(k**2 - np.square(roots))


def kraken(media, frequency_hz, profile=None, range_m=1e7, per_wavelength=40):
    """A call that gives pykrak's wavenumbers. It refines its mesh until their phase at `range_m` settles."""
    np.trapz = np.trapezoid  # noqa: NPY201 (pykrak 3.0.1 still calls it)
    from pykrak.pykrak_env import FluidEnv

    tops_m = np.r_[0, np.cumsum(media[:-1, 0])]
    rows = [(tops_m[i : i + 2], np.full(2, float(each[1])), *each[2:]) for i, each in enumerate(media[:-1])]
    if profile is not None:  # a medium for each straight piece, so that the mesh has its corners
        pieces = np.lib.stride_tricks.sliding_window_view(profile, 2, 0)
        rows[:1] = [(z.copy(), media[0, 1] + c, *media[0, 2:]) for z, c in pieces]
    depths, speeds, densities, losses = zip(*rows, strict=True)
    densities, losses = (
        [np.full(2, float(each)) for each in column] for column in (np.divide(densities, 1000), losses)
    )
    _, speed, density, loss = map(float, media[-1])
    sea = FluidEnv(list(depths), list(speeds), densities, losses, 0.0, 0.0, 0.0, speed, density / 1000, loss, "dbpkmhz")
    mesh = [max(int(np.ptp(z) * frequency_hz / 1500 * per_wavelength), 10) for z in depths]
    return lambda: sea.get_modes(frequency_hz, mesh, range_m, 0.0, speed)[0]


def against_kraken(seed):
    """The worst relative difference; and, if the counts differ, how near to cut-off the odd modes are, as a share."""
    media, frequency_hz, profile = random_seabed(seed)
    mine, theirs = ours(media, frequency_hz, profile).wavenumber[0].real, kraken(media, frequency_hz, profile)().real
    both = min(len(mine), len(theirs))
    odd = np.r_[mine[both:], theirs[both:]] * media[-1, 1] / (2 * np.pi * frequency_hz) - 1
    return np.abs(mine[:both] / theirs[:both] - 1).max(), np.abs(odd)
