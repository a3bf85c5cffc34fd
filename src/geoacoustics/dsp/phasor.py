"""The complex exponential of the hot paths."""

import numpy as np


def phasor(radians: np.ndarray) -> np.ndarray:
    """exp(i radians) in single precision, several times quicker than the complex exponential."""
    single = np.asarray(radians, np.float32)
    out = np.empty(single.shape, np.complex64)
    np.cos(single, out=out.real)
    np.sin(single, out=out.imag)
    return out
