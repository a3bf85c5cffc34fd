"""Plane-wave reflection and transmission at a welded boundary: Zoeppritz's equations.

Between fluids they reduce to R = (ρ₂q₁ − ρ₁q₂) / (ρ₂q₁ + ρ₁q₂), with q the vertical slowness √(1/v² − p²).
"""

import numpy as np

from geoacoustics.dsp.compiling import compiled

P, S = 0, 1
FLUID_VS_M_S = 1e-6  # the elastic formulae tend to the fluid ones, but are 0/0 at exactly zero


@compiled(inline="always")
def _cosine(sine: float) -> complex:
    """Past critical the wave must decay, which for exp(+iωt) takes the negative root."""
    square = 1 - sine * sine
    return complex(np.sqrt(square), 0.0) if square >= 0 else complex(0.0, -np.sqrt(-square))


@compiled(fastmath=True, error_model="numpy")
def zoeppritz(
    slowness_s_m: float,
    near: tuple[float, float, float],
    far: tuple[float, float, float],
    incident: int,
    scattered: int,
    reflected: bool,
) -> complex:
    """Ratio of displacement amplitudes for a wave that arrives through `near`; each medium is (vP, vS, density).

    The closed forms and signs of Aki and Richards (1980), multiplied through by both shear speeds so that either side
    may be a fluid. `slowness_s_m` is along the boundary, and signed.
    """
    p = slowness_s_m
    vp1, vs1, rho1 = near[0], max(near[1], FLUID_VS_M_S), near[2]
    vp2, vs2, rho2 = far[0], max(far[1], FLUID_VS_M_S), far[2]
    q1, q2 = _cosine(p * vp1) * (1 / vp1), _cosine(p * vp2) * (1 / vp2)
    cos1, cos2 = _cosine(p * vs1), _cosine(p * vs2)
    d = 2 * (rho2 * vs2 * vs2 - rho1 * vs1 * vs1)
    a, b, c = rho2 - rho1 - d * p * p, rho2 - d * p * p, rho1 + d * p * p
    e, f = b * q1 + c * q2, b * cos1 * vs2 + c * cos2 * vs1
    g, h = a * vs2 - d * q1 * cos2, a * vs1 - d * q2 * cos1
    if incident == P and scattered == P:
        reflection = (b * q1 - c * q2) * f - (a * vs2 + d * q1 * cos2) * h * (p * p)
        top = reflection if reflected else (2 * rho1 * vp1 / vp2) * q1 * f
    elif incident == P:
        top = (2 * p * vp1) * q1 * (-(a * b * vs2 + c * d * q2 * cos2) if reflected else rho1 * h)
    elif scattered == P:
        top = (-2 * p * vs1) * cos1 * ((a * b * vs2 + c * d * q2 * cos2) / vp1 if reflected else rho1 * g / vp2)
    elif reflected:
        top = (a * vs1 + d * q2 * cos1) * g * (p * p) - (b * cos1 * vs2 - c * cos2 * vs1) * e
    else:
        top = (2 * rho1 * vs1) * cos1 * e
    bottom = e * f + g * h * (p * p)
    return top * bottom.conjugate() * (1 / (bottom.real**2 + bottom.imag**2))
