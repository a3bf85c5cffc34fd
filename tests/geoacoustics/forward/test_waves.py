"""The full-wave model against closed forms, and the rays' corrections against it and against exact bent rays."""

from dataclasses import replace

import numpy as np
import pytest
from bruges.reflection import zoeppritz_rpp
from scipy.integrate import quad
from scipy.optimize import brentq

from geoacoustics.earth import parameters as sb
from geoacoustics.earth import water
from geoacoustics.forward import paths, rays, spherical
from geoacoustics.forward.wavenumber_integration import LevelSea, seabed_reflection

LAYOUT = sb.Layout(np.arange(0.0, 15, 7), np.tile([sb.DB_PER_M, sb.AS_P], (3, 1)))


def vector(*media):
    parameters = np.zeros(sb.at(len(media), 0))
    parameters[: sb.CLOCK] = 15, 10, 10, 2
    sb.media(parameters)[:, [sb.THICKNESS, sb.VP, sb.VS, sb.DENSITY, sb.LOSS_P]] = media
    return parameters


WATER = [50, 1475, 0, 1040, 0]
CASE_B = vector(WATER, [20, 1800, 300, 1600, 0.02], [0, 2000, 400, 1800, 0.03])


def test_a_half_space_reflects_as_zoeppritz_says():
    degrees, radians_s = np.arange(0, 45, 5.0), np.array([3000 - 1e-6j])
    solid = vector(WATER, [20, 2000, 700, 1800, 0], [0, 2000, 700, 1800, 0])
    ours = seabed_reflection(solid, LAYOUT, radians_s, 3000 / 1475 * np.sin(np.radians(degrees)))
    np.testing.assert_allclose(ours[0], zoeppritz_rpp(1475, 1e-3, 1040, 2000, 700, 1800, degrees), atol=1e-5)


def test_a_change_of_density_alone_gives_image_sources():
    parameters, radians_s = vector(WATER, [20, 1475, 0, 1900, 0], [0, 1475, 0, 1900, 0]), 2000 * np.arange(1, 4) - 40j
    reflection, offsets_m, images = 860 / 2940, LAYOUT.offsets_m(parameters)[:, None], 0
    for bounces in range(1, 9):
        for source, array in ((1, 1), (1, -1), (-1, 1), (-1, -1)):
            range_m = np.hypot(offsets_m, 100 * bounces - 15 * source - 10 * array)
            images += -source * array * (-reflection) ** bounces * np.exp(-1j * radians_s * range_m / 1475) / range_m
    ours = LevelSea(parameters, LAYOUT, radians_s, 0.6, 25).echoes(15, 10)
    np.testing.assert_allclose(ours, images, atol=1e-4 * np.abs(images).max())


def test_the_spherical_correction_removes_most_of_what_rays_miss():
    radians_s = 2 * np.pi * np.array([300, 600, 900]) - 60j
    exact = LevelSea(CASE_B, LAYOUT, radians_s, 0.5, 25).echoes(15, 10)
    options = {"boundaries": 2, "shear_layers": [1], "latest_s": 0.3, "min_amplitude": 1e-7, "max_routes": 80}
    every = paths.with_ghosts(paths.strongest_routes(CASE_B, LAYOUT, **options), LAYOUT)
    arrivals = rays.trace(CASE_B, LAYOUT, every)
    falling, _ = spherical.first_order(CASE_B, LAYOUT, every, arrivals.amplitude, 600)
    each = arrivals.amplitude[..., None] * np.exp(-1j * radians_s * arrivals.time_s[..., None])
    plane, corrected = (
        np.linalg.norm(np.sum(each * factor, axis=1) - exact) / np.linalg.norm(exact)
        for factor in (1, 1 + falling[..., None] / (1j * radians_s))
    )
    print(f"Rays miss {plane:.2%} of the field, and {corrected:.3%} once corrected.")
    assert corrected < plane / 10


@pytest.mark.parametrize("offset_m", [10, 38, 90])
def test_a_thermocline_delays_the_seabeds_echo_as_snells_law_says(offset_m):
    cast = np.array([[0, 1510], [18, 1508], [26, 1478], [60, 1474]])
    layout = replace(LAYOUT, elements=np.zeros(1), water_column=water.column(cast, 1475))
    parameters = CASE_B.copy()
    parameters[sb.FIRST_OFFSET] = offset_m

    def along(slowness, of):
        def per_metre(depth_m):
            speed = np.interp(depth_m, *cast.T)
            return of(speed) / np.sqrt(1 - (slowness * speed) ** 2)

        return sum(quad(per_metre, top_m, 50, points=[18, 26])[0] for top_m in (15, 10))

    slowness = brentq(lambda p: along(p, lambda speed: p * speed) - offset_m, 0, 0.95 / 1510, xtol=1e-16)
    ours = rays.trace(parameters, layout, paths.with_ghosts([paths.primary(0)], layout)).time_s[0, 0].real
    assert ours == pytest.approx(along(slowness, lambda speed: 1 / speed), abs=2e-6)
    assert abs(ours - np.hypot(offset_m, 75) / 1475) > 3e-4
