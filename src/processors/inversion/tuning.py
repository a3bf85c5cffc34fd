"""The tuning numbers of the running inversion and of the sounding."""

from dataclasses import dataclass, field

from geoacoustics.earth import parameters as sb


@dataclass(frozen=True)
class RecordPriorTuning:
    """The priors that follow from the record, and that no config states."""

    untimed_sigma_m: float = 1.0  # of the path to the first hydrophone, when time zero comes from the direct arrival
    untimed_sigma_radians: float = 0.5  # a drifting clock turns a long chirp's phase, and no reference shows how far
    untimed_jitter_m: float = 0.05  # of that path from ping to ping, on top of the heave
    curvature_sigma: float = 0.1  # of each boundary, times the water depth


@dataclass(frozen=True)
class SearchPlanTuning:
    """When the last ping's solution is followed, and when a global search is made."""

    max_wait_pings: int = 64  # between searches while the fit is in doubt
    routine_wait_pings: int = 1024  # and while all is well
    sure_chi_square: float = 2000  # of the faintest boundary: half an aperture that shows this needs no second search
    lost_misfit_ratio: float = 2  # to the last ping's: the seabed is lost beyond this,
    lost_misfit_margin: float = 0.05  # and this much more
    max_sliding_misfit: float = 0.02  # with more, the sliding fit seldom converges,
    sliding_retry_pings: int = 4  # so it is tried only this often
    ambiguous_chi_square: float = 9  # three sigmas: another cycle that fits this nearly as well cannot be ruled out


@dataclass(frozen=True)
class AppraisalTuning:
    resolved_share: float = 0.7  # of the prior's sigma: the data must at least halve the variance
    features_per_boundary: int = 12  # time, strength and moveout of an echo and three ghosts, which a residual mimics
    # Plane-wave coefficients err by about 1/kR. These shares of it cover the bias found against full-wave recordings.
    ray_error: dict[int, float] = field(
        default_factory=lambda: {sb.THICKNESS: 0.25, sb.VP: 0.25, sb.VS: 10.0, sb.DENSITY: 0.8}
    )
    second_order: float = 20  # what the spherical-wave correction leaves of that error is this many times 1/kR


@dataclass(frozen=True)
class SoundingTuning:
    amplitude_sigma: float = 0.1  # relative: focusing and roughness, which one trace cannot tell from contrast
    loss_sigma_db_per_wavelength: float = 0.1  # of the sediment's absorption, which is not known
    max_reflection: float = 0.9  # no sediment gives more, so the gain must be wrong
    max_dip_sine: float = 0.7  # 45°: a steeper slope of the picks is a jump, not a dip
    header_depth_ratios: tuple[float, float] = (0.7, 1.4)  # beyond these, no tide or sound speed explains the header


RECORD_PRIOR, SEARCH_PLAN = RecordPriorTuning(), SearchPlanTuning()
APPRAISAL, SOUNDING = AppraisalTuning(), SoundingTuning()
