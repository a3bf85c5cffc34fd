from itertools import pairwise

import numpy as np
import pytest
from bruges.reflection import scattering_matrix
from scipy.optimize import brentq, minimize

from geoacoustics.earth import parameters as sb
from geoacoustics.forward import paths, rays
from geoacoustics.forward.coefficients import P, S

LAYOUT = sb.Layout(np.arange(0.0, 15, 2), np.tile([sb.DB_PER_M, sb.AS_P], (3, 1)))
BARE = sb.Layout(LAYOUT.elements, LAYOUT.loss_units, False, False)
PEG_LEG = (*paths.primary(1), *paths.primary(0))


def case_b(slopes=(0, 0), curvature=0):
    vector = np.zeros(sb.at(3, 0))
    vector[: sb.CLOCK] = 15, 10, 10, 2
    sb.media(vector)[:, :7] = [
        [50, slopes[0], curvature, 1475, 0, 1040, 0],
        [20, slopes[1], 0, 1800, 300, 1600, 0.02],
        [0, 0, 0, 2000, 400, 1800, 0.03],
    ]
    return vector


def level_ray(vector, route, offset_m):
    """Plain NumPy, by ray parameter, with coefficients from bruges and spreading from dx/dp."""
    media = sb.media(vector).copy()
    media[0, sb.VS] = 1e-5
    height_m = np.array([media[m, sb.THICKNESS] for m, _, _ in route])
    height_m[[0, -1]] -= vector[:2]
    speed = np.array([media[m, sb.VP + mode] for m, mode, _ in route])
    p = brentq(
        lambda p: np.sum(height_m * p * speed / np.sqrt(1 - (p * speed) ** 2)) - offset_m,
        0,
        0.999 / speed.max(),
        xtol=1e-18,
    )
    cosine, amplitude = np.sqrt(1 - (p * speed) ** 2), 1.0
    for (m, mode, down), (_, new_mode, turn) in pairwise(route):
        if m + down < 0:
            amplitude *= -1
            continue
        near, far = (media[i, [sb.VP, sb.VS, sb.DENSITY]] for i in (m, m + down))
        matrix = scattering_matrix(*near, *far, np.degrees(np.arcsin(p * near[0]))).reshape(4, 4)
        amplitude *= matrix[mode, new_mode + 2 * (turn == down)]
    loss_db = np.sum(height_m / cosine * media[[m for m, _, _ in route], sb.LOSS_P])
    spreading = cosine[0] / speed[0] * np.sqrt(offset_m / p * np.sum(height_m * speed / cosine**3))
    return np.sum(height_m / cosine / speed), amplitude * 10 ** (-loss_db / 20) / spreading


def reference(vector, routes):
    return np.moveaxis([[level_ray(vector, route, x) for route in routes] for x in BARE.offsets_m(vector)], -1, 0)


ROUTES = [paths.primary(0), paths.primary(1), paths.primary(1, P, S), paths.primary(1, S, S), PEG_LEG]


def test_level_layers_agree_with_plain_numpy():
    ours, (time_s, amplitude) = rays.trace(case_b(), BARE, paths.with_ghosts(ROUTES, BARE)), reference(case_b(), ROUTES)
    np.testing.assert_allclose(ours.time_s, time_s, atol=1e-10)
    np.testing.assert_allclose(ours.amplitude, amplitude, rtol=1e-5)


@pytest.mark.parametrize(
    "index",
    [
        sb.SOURCE_DEPTH,
        sb.SPACING,
        sb.at(0, sb.VP),
        *range(sb.at(1, sb.VP), sb.at(1, sb.LOSS_S)),
        sb.at(1, sb.THICKNESS),
        sb.at(2, sb.DENSITY),
    ],
)
def test_derivatives_agree_with_central_differences_of_plain_numpy(index):
    step = 1e-4 * case_b()[index] * np.eye(len(case_b()))[index]
    theirs = (reference(case_b() + step, ROUTES) - reference(case_b() - step, ROUTES)) / (2 * step[index])
    ours = rays.derivatives(case_b(), BARE, paths.with_ghosts(ROUTES, BARE), np.array([index]))
    for mine, expected in zip((ours.time_s, ours.amplitude), theirs, strict=True):
        np.testing.assert_allclose(mine[..., 0], expected, atol=2e-3 * np.abs(expected).max() + 1e-14)


def test_a_dipping_seabed_and_its_ghosts_are_image_sources():
    slope, vector = np.tan(np.radians(7)), case_b((np.tan(np.radians(7)), 0))
    ours, normal = (
        rays.trace(vector, LAYOUT, paths.with_ghosts([paths.primary(0)], LAYOUT)),
        np.array([-slope, 1]) / np.hypot(slope, 1),
    )
    for path, (source_m, array_m) in enumerate([(15, 10), (15, -10), (-15, 10), (-15, -10)]):
        image = np.array([0, source_m]) + 2 * (50 - source_m) * normal[1] * normal
        range_m = np.hypot(-LAYOUT.offsets_m(vector) - image[0], array_m - image[1])
        np.testing.assert_allclose(ours.time_s[:, path], range_m / 1475, atol=1e-10)
        assert np.all(np.sign(ours.amplitude[:, path].real) == np.sign(source_m * array_m))


def test_times_through_opposite_dips_are_fermats():
    slopes, offset_m = (0.06, -0.09), 38.0

    def time_s(x):
        points = np.array(
            [
                [0, 15],
                [x[0], 50 + slopes[0] * x[0]],
                [x[1], 70 + slopes[1] * x[1]],
                [x[2], 50 + slopes[0] * x[2]],
                [-offset_m, 10],
            ]
        )
        return 1e3 * np.linalg.norm(np.diff(points, axis=0), axis=1) @ (1 / np.array([1475, 1800, 1800, 1475]))

    ours = rays.trace(case_b(slopes), BARE, paths.with_ghosts([paths.primary(1)], BARE)).time_s[-1, 0]
    assert ours.real == pytest.approx(minimize(time_s, [-10, -20, -30], tol=1e-12).fun / 1e3, abs=1e-9)


def test_a_curved_seabed_focuses_like_a_cylindrical_mirror():
    flat, curved = case_b(), case_b(curvature=-0.004)
    flat[: sb.CLOCK] = curved[: sb.CLOCK] = 10, 10, 0, 0
    echo = [
        rays.trace(vector, BARE, paths.with_ghosts([paths.primary(0)], BARE)).amplitude[0, 0]
        for vector in (flat, curved)
    ]
    assert echo[1] / echo[0] == pytest.approx(1 / np.sqrt(1 - 0.004 * 40))


@pytest.mark.parametrize(
    ("unit", "value"), [(sb.DB_PER_KM_HZ, 0.25), (sb.DB_PER_WAVELENGTH, 0.45), (sb.QUALITY, 8.686 * np.pi / 0.45)]
)
def test_every_unit_of_attenuation_gives_the_same_loss(unit, value):
    vector, layout = (
        case_b(),
        sb.Layout(np.zeros(1), np.array([[sb.DB_PER_M, sb.AS_P], [unit, sb.AS_P], [0, 0]]), False, False),
    )
    vector[[sb.FIRST_OFFSET, sb.at(1, sb.LOSS_P)]] = 0, value
    time_s = rays.trace(vector, layout, paths.with_ghosts([paths.primary(1)], layout)).time_s[0, 0]
    assert 20 * np.log10(abs(np.exp(-2j * np.pi * 1000 * time_s))) == pytest.approx(-10, rel=1e-3)  # 40 m at 1 kHz


def test_routes_are_pruned_and_twins_merged_only_over_level_beds():
    options = {"boundaries": 2, "shear_layers": [1], "latest_s": 0.25, "max_routes": 200}
    many = paths.strongest_routes(case_b(), LAYOUT, min_amplitude=1e-7, **options)
    few = paths.strongest_routes(case_b(), LAYOUT, min_amplitude=1e-4, **options)
    assert set(few) < set(many)
    assert {PEG_LEG, paths.primary(1, P, S), paths.primary(1, S, P), paths.primary(1, S, S)} <= set(many)
    both = paths.with_ghosts([PEG_LEG, (*paths.primary(0), *paths.primary(1))], BARE)
    for slopes, expected in (((0, 0), [0, 0]), ((0.03, -0.03), [0, 1])):
        assert (
            paths.kinematic_analogues(both, rays.trace(case_b(slopes), BARE, both).time_s.real, 1e-6).tolist()
            == expected
        )
