import numpy as np
import pytest
from bruges.reflection import scattering_matrix
from hypothesis import given
from hypothesis import strategies as st

from geoacoustics.forward.coefficients import P, S, zoeppritz

solids = st.tuples(st.floats(1450, 4000), st.floats(0.05, 0.6), st.floats(1200, 2600)).map(
    lambda m: (m[0], m[0] * m[1], m[2])
)


@given(solids, solids, st.floats(0, 85))
def test_all_eight_coefficients_agree_with_bruges(near, far, angle_deg):
    theirs = scattering_matrix(*near, *far, angle_deg).reshape(4, 4)
    slowness = np.sin(np.radians(angle_deg)) / near[0]
    ours = [[zoeppritz(slowness, near, far, i, s, back) for back in (True, False) for s in (P, S)] for i in (P, S)]
    np.testing.assert_allclose(ours, theirs[:2], atol=1e-6)


@pytest.mark.parametrize("angle_deg", [0, 30, 54, 56, 80])
def test_two_fluids_give_rayleighs_coefficient(angle_deg):
    sine = np.sin(np.radians(angle_deg))
    below = np.conj(np.sqrt((1475 / 1800) ** 2 - sine**2 + 0j))  # past critical, the root that decays for exp(+iωt)
    above = 1600 / 1040 * np.sqrt(1 - sine**2)
    ours = zoeppritz(sine / 1475, (1475.0, 0.0, 1040.0), (1800.0, 0.0, 1600.0), P, P, True)
    assert ours == pytest.approx((above - below) / (above + below), abs=1e-7)


@given(solids, st.floats(0, 0.95))
def test_water_over_a_solid_conserves_energy(solid, share):
    water, slowness = (1475.0, 0.0, 1040.0), share / max(solid[0], 1475)

    def flux(medium, mode, reflected):
        size = abs(zoeppritz(slowness, water, solid, P, mode, reflected)) ** 2
        return size * medium[2] * medium[mode] * np.sqrt(1 - (slowness * medium[mode]) ** 2)

    arriving = 1040 * 1475 * np.sqrt(1 - (slowness * 1475) ** 2)
    assert flux(water, P, True) + flux(solid, P, False) + flux(solid, S, False) == pytest.approx(arriving)
