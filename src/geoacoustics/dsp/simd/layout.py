"""The tables and the layout in memory that the kernels and their callers agree on."""

import math

import numpy as np

NARROW = 16  # float32s in a narrow vector
EIGHT = 8  # and in the narrowest: traces that are transformed together, or depths between two traveltimes
PAD = 64  # float32s in the widest vector, and so how far a kernel may run over the end of an array

TAPS, PHASES = 8, 256  # of the windowed sinc that interpolates a baseband, and the fractions of a sample tabulated
PHASORS = 1024  # entries in the table of one turn of the carrier

SUBSTEPS = 8  # between two candidate trajectories
CODES = SUBSTEPS + 1  # a trajectory's code is candidate·CODES + substep, with the candidate itself in the middle
CHOICE, FRACTION, POWER, SEMBLANCE = range(4)  # rows of what a search finds
HALVES = 4  # to a pair of samples: the search reads the envelope at the nearest half sample
NEAR, FAR = 0.5862, -0.0928  # the least-squares weights of the four samples round a half
RUN = NARROW // 2  # complex samples summed together
COS, SIN, FIRST = TAPS, TAPS + 1, TAPS + 2  # after a row's taps in a trajectory's table: its phasor and first sample
WRITE, ADD, SUBTRACT = range(3)  # what `follow` does


def aligned(*shape: int) -> np.ndarray:
    """Zeros that begin on a cache line, and may be read a little beyond their end."""
    size = math.prod(shape)
    spare = np.zeros(size + 16 + 2 * PAD + shape[-1], np.float32)
    return spare[-spare.ctypes.data % 64 // 4 :][:size].reshape(shape)
