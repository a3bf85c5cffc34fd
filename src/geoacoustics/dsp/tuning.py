"""The tuning numbers of the signal processing. Those that only size a kernel stay beside it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class BasebandTuning:
    margin_pulses: float = 32  # a tapered chirp's sidelobes are faint this many pulse widths from its peak
    hann_bandwidths: float = 1.15  # the Hann filter's width: a little more than the band, whose edges are tapered
    noise_quantile: float = 0.3  # of an envelope: low enough that echoes hardly reach it


@dataclass(frozen=True)
class SlantStackTuning:
    false_alarm: float = 1e-3  # chance that noise alone passes the semblance test at one sample, over all candidates
    sidelobe_pulses: float = 1.5  # samples this near a significant echo are stacked along its slope
    min_second_share: float = 0.03  # of the energy at a time; the search's own coarseness leaves nearly as much
    max_lull_pairs: int = 32  # two stretches with second events that are closer are searched again as one


@dataclass(frozen=True)
class SplineTuning:
    """The splines' smoothing lengths are in apertures, evenly spaced in their logarithm."""

    min_length: float = 0.3  # shorter than an aperture, which hardly smooths
    max_length: float = 40  # about a straight line
    lengths: int = 12
    outlier_sigmas: float = 3.5  # a spline that misses an estimate by this much has met a feature too sharp for it


BASEBAND, SLANT_STACK, SPLINE = BasebandTuning(), SlantStackTuning(), SplineTuning()
