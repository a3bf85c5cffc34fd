"""The tuning numbers of the long-range methods: first those that they share, then each method's, step by step."""

from dataclasses import dataclass


@dataclass(frozen=True)
class AppraisalTuning:
    ambiguous_sigmas: float = 3.0  # another minimum whose χ² is within the square of this cannot be ruled out
    distinct_sigmas: float = 4.0  # and is another answer if it lies this far off
    excess_sigmas: float = 3.0  # of the noise's own χ², before any of it is put down to the model
    noise_level_error: float = 0.1  # the share by which the measured noise power may be too low
    model_errors: float = 2.0  # a wrong model errs in few ways, so its residual does not average out as noise would
    poor_share: float = 0.02  # of the signal's power, left unexplained: more raises poor_fit
    no_fit_share: float = 0.35  # and more than this is no answer at all


@dataclass(frozen=True)
class MultistartTuning:
    starts: int = 24  # in each round
    steps: int = 4  # of Levenberg–Marquardt on each stage, and three times as many on the last
    kept_share: float = 0.5  # of the starts, that go on to the next stage
    polish_steps: int = 15
    max_cost_ratio: float = 1.5  # to the best so far, for a minimum to be worth polishing
    same_sigmas: float = 0.02  # prior sigmas within which two minima are one
    votes: int = 2  # starts that must meet in a minimum which noise alone explains
    poor_votes: int = 9  # and in one that is worse than the noise


@dataclass(frozen=True)
class AnnealingTuning:
    hand_over: float = 0.3  # of the objective: where the paper's simplex takes over
    goal: float = 0.005  # and where the paper stops
    first_temperature: float = 1.0
    cooling_steps: int = 50  # after which the temperature has halved
    cycle_steps: int = 1500  # before a fresh start: the paper needs about this many without noise
    step_scale: float = 0.3  # of the unit cube, and of the objective that may be given up, at a temperature of 1
    moved_share: float = 0.4  # of the unknowns, in one step
    max_evaluations: int = 60_000


@dataclass(frozen=True)
class MatchedFieldTuning:
    max_drift: float = 0.003  # how far a tone may lie from its stated frequency, as a share of it
    drift_sigmas: float = 5.0  # a tone that is this clearly off is modelled at the measured frequency
    noise_bins: int = 150  # on either side of a tone
    min_snr: float = 1.0  # in a tone's bin, averaged over the hydrophones
    min_snr_sigmas: float = 7.0  # of that mean on noise alone, which binds for a short array
    rounds: int = 40
    # The search's stages: how many of the nearest recordings (0 for all), and the steepest angle in degrees.
    stages: tuple[tuple[int, float], ...] = ((1, 25), (1, 40), (1, 90), (2, 90), (0, 90))
    min_beam_strength: float = 0.3  # singular values under this share of the largest hold mostly other angles
    reversed_share: float = 0.3  # of a hydrophone's power, that must oppose the fit for it to count as reversed
    reversed_chi_square: float = 25  # and at least this, so that noise cannot do it


@dataclass(frozen=True)
class GreenTuning:
    water_level: float = 1e-4  # of the pulse's power, added to the divisor
    detection_water_level: float = 0.1  # the same while the response is only sought, when noise matters more than shape
    min_pulse_power: float = 1e-2  # against its usual level: frequencies with less are left out
    peak_snr: float = 6.0  # in power, for the response to count as heard
    tail_snr: float = 2.0  # where it ends
    gate_taper: float = 0.2  # the Tukey parameter of the gate round it


@dataclass(frozen=True)
class BornTuning:
    rounds: int = 6
    band_ratio: float = 1.7  # from one band's top to the next: little enough to keep the phase error under a radian
    search_frequencies: int = 24  # in each band
    polish_frequencies: int = 64  # until the best minimum is known
    min_speed_sigma: float = 1.5e-4  # as a share: what the gate's lost tail and the division leave without noise
    profile_band_ratio: float = 1.25  # gentler, for slices that cannot start from fitted layers
    profile_freedom: float = 2.5  # and their speeds' prior is this many times as wide


@dataclass(frozen=True)
class ProfileTuning:
    max_slices: int = 32
    smoothed_slices: int = 3  # the default smoothing length
    speed_sigma: float = 0.04  # how far a slice may stray from its layer, as a share
    loss_sigma_db_per_km_hz: float = 0.1
    tempered_chi_square: float = 200.0  # what a misfit far above the noise is scaled down to


@dataclass(frozen=True)
class ShotTuning:
    water_level: float = 0.1  # of the signature's mean power in the band, added to the divisor
    beams_per_width: int = 3  # to the array's beam width at the top of the band
    max_beams: int = 256
    max_travel_ratio: float = 2.2  # to the water's travel time: what comes later is not used
    min_sigmas: float = 12.0  # of the noise, for the loudest stretch


@dataclass(frozen=True)
class RidgeTuning:
    max_modes: int = 24
    bands: int = 28  # rows of the spectrogram
    windows: int = 5  # of different lengths, an octave apart
    generations: int = 3  # times that the best waveguides are varied
    parents: int = 24  # how many of them, the first time
    range_step: float = 0.025  # in the logarithm of range
    max_loss_neper: float = 3.0  # a mode that has lost this much more than the first is not looked for


@dataclass(frozen=True)
class ModePickTuning:
    min_band: float = 0.035  # a band's sigma, as a share of its frequency
    max_band: float = 0.14
    cut_off_margin: float = 0.03  # of its frequency, kept between a cut-off and the first band
    gate_widths: float = 3.0  # how far a peak is sought, in sigmas of the band's own impulse
    step_widths: float = 0.2  # and how finely
    min_gap_widths: float = 2.0  # to the next mode, in the same unit
    min_snr: float = 5.0  # of a peak, in power
    overlap: float = 2.0  # bands for each one that is independent of its neighbours


@dataclass(frozen=True)
class SourceDelayTuning:
    """The sizes tried for the source's own delay, in cycles of the middle frequency, and its correlation lengths."""

    sweep_cycles: tuple[float, ...] = (0.0, 1.0, 3.0)  # a slow sweep, as of a whale's call
    ripple_cycles: tuple[float, ...] = (0.0, 0.15, 0.5)  # a ripple, as of a bubble pulse
    sweep_length: float = 0.9  # in the logarithm of frequency
    ripple_length: float = 0.025  # as a share of the highest frequency


@dataclass(frozen=True)
class SourceDepthTuning:
    depths: int = 600
    rows_per_level: int = 8  # frequencies over which the source's spectrum is taken to be flat
    loss_scales: tuple[float, ...] = (0.0, 0.5, 1.0, 2.0, 4.0)  # times say nothing of the loss, so several are tried
    correlated_bands: float = 6.0  # of one mode, that err together


@dataclass(frozen=True)
class DispersionTuning:
    """Evidence is the natural logarithm of the odds that peaks are their modes, and not there by chance."""

    frequencies: int = 96
    candidates: int = 10
    # In each round: the widening of the picks' scatter for each of its fits, and how many candidates go on.
    rounds: tuple[tuple[tuple[float, ...], int], ...] = (((3.0, 2.0), 4), ((1.5, 1.0, 1.0), 4))
    scatter_widths: tuple[float, ...] = (0.025, 0.05, 0.1, 0.2, 0.4)  # tried, as shares of a band's impulse
    weak_true_share: float = 0.3  # of the least prominent picks, that are their mode before they are seen
    strong_true_share: float = 0.9  # and of the most prominent
    min_picks: int = 3
    min_mode_evidence: float = 2.5
    min_evidence: float = 12.0
    poor_evidence: float = 2.0  # for each independent prominent pick
    min_energy_share: float = 0.4  # of a shot, on the ridges, for a poor fit to be an answer still
    narrowing: float = 0.85  # of the band's top, each time that a poor fit gives some of it up
    narrowings: int = 5


@dataclass(frozen=True)
class CorrelationTuning:
    tonal_width_hz: float = 0.25
    tonal_ratio: float = 2.0  # by which a line stands above the spectrum around it, in power
    null_depth: float = 0.003  # the power that is left of a known arrival
    lags_per_cycle: int = 8  # of the highest frequency: enough to read the nearest lag without interpolating
    beams_per_width: int = 5
    bend_share: float = 0.7  # a deeper echo's wavefront bends about as the seabed's does, a little less


@dataclass(frozen=True)
class ShipNoiseTuning:
    min_track_sigmas: float = 7.0  # the best of `max_candidates` on noise reaches under 5
    min_pick_sigmas: float = 2.5  # of one stretch of a track
    stretches: int = 20  # into which the pass is cut
    min_stretch_share: float = 0.5  # of them, that must show the track
    steps_per_cycle: int = 4  # of the grid of candidates
    max_candidates: int = 200_000
    nodes: int = 14  # along the pass, between which a candidate's delay is interpolated
    poor_chi_square: float = 4.0  # for each pick
    gate_cells: float = 0.9  # how far from a track its peak is sought, in reciprocals of the bandwidth
    bias_cycles: float = 0.03  # of the highest frequency: a track's slow errors, which no number of picks averages out
    bias_length: float = 0.4  # of the pass, over which those errors are alike
    seabed_bias_ratio: float = 4.0  # the seabed's own track errs more, as its two arrivals have less in common
    depth_tolerance: float = 0.01  # of the stated water depth, beyond which the one that is heard is flagged
    depth_reach: float = 0.25  # of the same, within which it is sought


APPRAISAL, MULTISTART = AppraisalTuning(), MultistartTuning()
MATCHED_FIELD, ANNEALING = MatchedFieldTuning(), AnnealingTuning()
BORN, GREEN, PROFILE = BornTuning(), GreenTuning(), ProfileTuning()
DISPERSION, SHOT, RIDGES, MODE_PICKS = DispersionTuning(), ShotTuning(), RidgeTuning(), ModePickTuning()
SOURCE_DELAY, SOURCE_DEPTH = SourceDelayTuning(), SourceDepthTuning()
SHIP_NOISE, CORRELATION = ShipNoiseTuning(), CorrelationTuning()
