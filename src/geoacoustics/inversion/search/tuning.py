"""The tuning numbers of the global searches. A "pulse" is 1 / bandwidth, and a "cycle" is 1 / mean frequency."""

from dataclasses import dataclass


@dataclass(frozen=True)
class GridTuning:
    detection_chi_square: float = 30  # the best of a scan over noise gains about 18
    reach_sigmas: float = 3.5
    step_radians: float = 0.7  # of rms mismatch between grid points: midway, an echo loses an eighth of its χ²
    fine_step_radians: float = 0.25  # round a peak that has been found
    max_directions: int = 4  # the grid's dimensions
    max_candidates: int = 150_000  # beyond which the step is widened
    max_hydrophones: int = 16
    seen_share: float = 0.7  # of an echo's χ², that a scan keeps for all its coarseness
    peak_pulses: float = 2  # peaks that are closer are one
    max_phase_sigmas: float = 4  # a peak is moved onto its phase only if that is within this reach


@dataclass(frozen=True)
class GeometryTuning:
    heave_reach_sigmas: float = 4
    heave_step_radians: float = 0.3
    pick_sigma_pulses: float = 0.3  # of the water depth that the seabed's pick gives, as a one-way time
    min_reflection: float = 0.05  # taken for the seabed when it alone must give the gain


@dataclass(frozen=True)
class BoundaryTuning:
    test_contrast: float = 1.2  # impedance ratio given to a boundary while it is sought
    max_reflection: float = 0.9  # of a start
    max_candidates: int = 3  # echoes tried for one boundary
    candidate_share: float = 0.3  # of the strongest echo's χ²: a weaker one is not worth a fit
    resolution_pulses: float = 1.5  # echoes that are closer are one
    max_direct_sigmas: float = 2.0  # a direct arrival's level that is further from its prior may be hiding an echo
    same_cycles: float = 0.3  # two fits whose echoes are closer are one minimum
    beam: int = 2  # partial models of stated layers carried down to the next boundary
    density_exponent: float = 2 / 3  # of a change of impedance that goes to density: sediments' speed varies less

    @property
    def test_reflection(self) -> float:
        return (self.test_contrast - 1) / (self.test_contrast + 1)


@dataclass(frozen=True)
class ShearTuning:
    min_speed_m_s: float = 50.0  # slower waves come too late and too weak
    reach_sigmas: float = 4
    log_step: float = 0.08  # between the speeds scanned about, over which a time is linear in the speed


@dataclass(frozen=True)
class QualityTuning:
    poor_misfit: float = 0.15  # the residual that repeats, over the echoes, in amplitude
    poor_share: float = 0.3  # the same in χ², over the faintest buried boundary's, which it could then be mistaken for
    followed_chi_square: float = 12  # a boundary that is followed was not the best of a scan, so needs less evidence


GRID, GEOMETRY, BOUNDARIES = GridTuning(), GeometryTuning(), BoundaryTuning()
SHEAR, QUALITY_OF_FIT = ShearTuning(), QualityTuning()
