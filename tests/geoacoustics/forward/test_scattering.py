from functools import partial

import numpy as np
import pytest

from geoacoustics.dsp.baseband import Baseband
from geoacoustics.forward import scattering
from sim_hardware.reverberation import scatter


def test_a_gently_rough_seabed_returns_the_mirrors_energy():
    rough = partial(scattering.seabed_scattering, reflection=0.3, rms_slope=0.03)
    plane = scattering.RoughPlane((40, 45), 0, rough)
    draws = [scatter(np.random.default_rng(seed), plane, np.array([20.0]), 1500, 0.1) for seed in range(40)]
    energy = np.mean([np.sum(np.abs(draw.amplitude) ** 2) for draw in draws])
    assert energy == pytest.approx(0.3**2 / (85**2 + 20**2), rel=0.12)
    frame = Baseband.design(5000.0, 500, 0.0, (200.0, 1000.0), np.ones(9))
    mean = scattering.reverberation(frame, plane, 20.0, 1500).sum() / np.mean(frame.wavelet**2)
    assert mean == pytest.approx(0.3**2 / (85**2 + 20**2), rel=0.02)


def test_the_wave_spectrum_integrates_to_the_variance_of_the_surface():
    size, bearing = np.meshgrid(np.geomspace(5e-3, 50, 3000), np.linspace(0, 2 * np.pi, 64, endpoint=False))
    spectrum = scattering.wave_spectrum(np.stack([size * np.cos(bearing), size * np.sin(bearing)], axis=-1), 10)
    variance_m2 = 2 * np.pi * np.trapezoid((spectrum * size).mean(0), size[0])
    assert variance_m2 == pytest.approx(scattering.wave_variance_m2(10), rel=1e-3)
    assert 4 * np.sqrt(variance_m2) == pytest.approx(2.2, abs=0.2)  # a fully developed sea at 10 m/s
