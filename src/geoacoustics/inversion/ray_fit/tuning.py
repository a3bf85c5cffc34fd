"""The tuning numbers of the waveform fit. A "pulse" is 1 / bandwidth, and a "cycle" is 1 / mean frequency."""

from dataclasses import dataclass


@dataclass(frozen=True)
class OptimiserTuning:
    """Unknowns are in prior sigmas, so a damping of 1 weighs as much as the prior."""

    tolerance_chi_square: float = 0.3  # a step that promises less moves no value by more than half its sigma
    good_gain_ratio: float = 0.25  # of what a step promised, for the damping to be relaxed
    relax: float = 5  # the damping is divided by this after a good step,
    stiffen: float = 3  # multiplied by this after a poor one,
    reject: float = 10  # and by this after one that failed
    max_active_sets: int = 30  # bounds met or left in one step


@dataclass(frozen=True)
class NoiseTuning:
    taper_pulses: float = 8  # at the record's end: long enough not to ring across the band
    min_shape: float = 0.02  # of the mean spectrum, so that the band's empty edges get no boundless weight
    min_level: float = 0.1  # of the median hydrophone's, so that a nearly dead one does not either
    smoothed_values: int = 100  # on either side of a bin, over all traces: the spectrum is then known to 7 %
    min_ping_ratio: float = 0.25  # to the noise of the pings before: a ping with less may hold no signal either
    noisy_sigmas: float = 4  # a hydrophone whose χ² is this far above the others' is weighed down for that ping


@dataclass(frozen=True)
class ForwardTuning:
    max_routes: int = 48  # each with its ghosts; the cost of a fit grows with them
    min_chi_square: float = 0.3  # of a route and its ghosts over the aperture: less moves no value by half its sigma
    short_frame_margins: float = 20  # in a longer frame, what wraps round lies far from every echo that matters
    linear_error: float = 1e-3  # of the strongest echo, that a change may cause before the rays are traced again
    min_heave_m: float = 0.01  # less leaves the direct arrival's derivatives as they are
    analogue_cycles: float = 0.02  # paths with the same legs that arrive this close are merged, at a loss under 1 %
    nodes_per_depth: float = 2.5  # offsets traced for each water depth of the array's length, besides three
    max_nodes: int = 12  # with more, interpolation saves little


@dataclass(frozen=True)
class LeastSquaresTuning:
    relinearise_share: float = 0.05  # of the echoes' χ²: a round that gained more has outrun its derivatives
    alike_cycles: float = 0.05  # pings whose echoes overlap alike to within this share one information matrix
    finalists: int = 3  # starts that may be fitted to the end
    max_gain_ratio: float = 5  # to what its next step promises: the most that a start is thought able to gain yet
    finalist_chi_square: float = 30  # and how near the best it must then come
    stretch_sigma: float = 0.05  # a stated speed, or a few fixes, give the distance between pings no better
    chance_scatter: float = 1.6  # times the predicted variance: ten pings show this by chance one time in ten


@dataclass(frozen=True)
class CoherenceTuning:
    max_hydrophones: int = 16  # more only repeat the answer
    lead_pulses: float = 3  # before the seabed's echo, from which residuals are compared
    aperture_sigmas: float = 3  # of chance, taken off the aperture's sum
    pair_sigmas: float = 4  # and off the worst pair's, which is the largest of many


@dataclass(frozen=True)
class SlidingTuning:
    rounds: int = 5  # a fit that needs more is cheaper to make from scratch
    max_trust_chi_square: float = 20.0  # a quadratic is trusted this far from where it was found,
    trust_share: float = 0.05  # or for this share of the faintest boundary's χ² (a fifth of a radian) if that is less,
    min_trust_chi_square: float = 4.0  # but always for two sigmas
    coherent_trust_share: float = 0.1  # of a misfit that repeats, which is no better known than its own size allows
    misaligned_share: float = 0.1  # of the echoes' χ²: a new ping with this excess has its heave searched for,
    misaligned_sigmas: float = 4  # unless noise could give it
    min_renewal_pings: int = 4  # between estimates of the noise, for short apertures
    max_anchor_apertures: int = 12  # after which the rays are traced again in any case
    max_drift: float = 0.005  # from the anchor: of each thickness, and in each slope
    max_log_snr_drift: float = 0.5  # beyond which other rays would be worth modelling
    max_phase_drift_radians: float = 0.02
    hydrophones_per_ping: int = 16  # a longer array's information is renewed less often, at the same cost a ping


@dataclass(frozen=True)
class RefinementTuning:
    rounds: int = 6
    max_step_cycles: float = 0.1  # the furthest that one round may move an echo, for the model to stay linear
    difference_sigmas: float = 0.3  # the step that gives the model's derivatives
    gate_share: float = 0.05  # of the strongest modelled echo: traces are compared where the model has more
    music_share: float = 1e-3  # AMUSIC is 0 over a whole region when noise is low; this much MUSIC finds its middle


OPTIMISER, NOISE, FORWARD, LEAST_SQUARES = OptimiserTuning(), NoiseTuning(), ForwardTuning(), LeastSquaresTuning()
COHERENCE, SLIDING, REFINEMENT = CoherenceTuning(), SlidingTuning(), RefinementTuning()
