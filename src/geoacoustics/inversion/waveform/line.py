"""The waveform inversion along a stretch of line: each place starts from the last, carried along the strata."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from geoacoustics.earth.profile import StatedUnit
from geoacoustics.imaging.image import TimeImage
from geoacoustics.imaging.level_rays import Strip
from geoacoustics.imaging.midpoints import Midpoint, MidpointGather
from geoacoustics.imaging.shots import CLEANED, Shots
from geoacoustics.inversion.waveform import prior
from geoacoustics.inversion.waveform.fit import COLD, WARM, fit
from geoacoustics.inversion.waveform.place import Place, appraised
from geoacoustics.inversion.waveform.pooling import from_behind
from geoacoustics.inversion.waveform.rig_errors import RigErrors
from geoacoustics.inversion.waveform.stated import stated_start
from geoacoustics.inversion.waveform.unknowns import Unknowns, cell_means


@dataclass(frozen=True)
class LineSettings:
    pitch: float = 1.3  # between places, in Fresnel radii at the middle of the ground
    aperture: float = 3.0  # half the length over which a gather is accumulated, in the same
    classes: int = 20  # of offset, in even spans of the angle
    class_depths: float = 3.0  # of an echo whose path is so many depths of water
    max_cells: int = 320
    stratum_cells: int = 6
    cold_cells: int = 200  # that a cold start has at most. Later ones deepen as far as the data allow.
    restart_misfit: float = 0.2  # above which a cold start is tried, once in a window
    margin_cells: int = 60  # by which a place is fitted deeper than the last was resolved


SETTINGS = LineSettings()
BESIDE = np.array([-3, -1.5, 1.5, 3])  # Fresnel radii from a place, at which its strata are compared


class Stretch:
    """The pings of one window."""

    def __init__(
        self, shots: Shots, rig: RigErrors, positioned: bool, max_layers: int, stated: tuple[StatedUnit, ...]
    ) -> None:
        self.stated = stated
        self.shots, self.rig, self.positioned, self.max_layers = shots, rig, positioned, max_layers
        self.classes, self.mean = shots.classes(SETTINGS.classes, SETTINGS.class_depths), shots.mean(slice(CLEANED + 1))
        self.traces = traces = shots.departures(self.mean, self.classes)
        band, seabed_m = shots.band, float(np.median(traces.seabed_m))
        self.cell_s = 0.5 / band.high_hz
        recorded = (traces.end_s - 2 * seabed_m / shots.water_m_s) / self.cell_s
        self.cells = int(np.clip(recorded, 16, SETTINGS.max_cells))
        # Under the first multiple, faint echoes are mostly multiples, which would lead a cold start to slow ground.
        multiple = int(2 * seabed_m / shots.water_m_s / self.cell_s)
        self.cold_cells = min(multiple + SETTINGS.margin_cells // 2, SETTINGS.cold_cells)
        self.fresnel_m = float(traces.fresnel_m(seabed_m + self.cells * self.cell_s * shots.water_m_s / 4))
        heard = shots.live.any(0)
        middles_m = np.where(shots.live, shots.middle_x_m, np.nan)[:, heard]
        # Where every offset has a midpoint. A line shorter than half its streamer has no such ground.
        first_m, last_m = np.nanmin(middles_m, 0).max(), np.nanmax(middles_m, 0).min()
        self.covered_m = (first_m, last_m) if first_m < last_m else (first_m, first_m)

    def places(self, last: Place | None, first_x_m: float, last_x_m: float) -> tuple[TimeImage, list[Place]]:
        """The image, and enough places after the `last` to have the ground between these two."""
        first_m, last_m = np.clip([first_x_m, last_x_m], *self.covered_m)
        pitch_m, found = SETTINGS.pitch * self.fresnel_m, []
        image, restarted = self._image(last), last is None
        if last is None:
            if not (
                cold := self._place(float(np.clip((first_m + last_m) / 2, first_m, first_m + 2 * pitch_m)), image, None)
            ):
                return image, []
            last, image = cold, self._image(cold)
            wanted_m = np.linspace(first_m, last_m, int(np.ceil((last_m - first_m) / pitch_m)) + 1)
        else:
            wanted_m = np.linspace(last.x_m, last_m, max(int(np.ceil((last_m - last.x_m) / pitch_m - 0.2)), 0) + 1)[1:]
        for x_m in wanted_m:
            if solved := self._place(float(x_m), image, last):
                # Ground can change faster than a warm start follows, as where gas begins. A cold one is dear.
                if solved.misfit > SETTINGS.restart_misfit and not restarted:
                    cold, restarted = self._place(float(x_m), image, None), True
                    solved = cold if cold and cold.misfit < solved.misfit else solved
                found.append(solved)
                last = solved
        return image, found

    def _image(self, place: Place | None) -> TimeImage:
        at = place.at if place else self._unknowns(self.cells)
        vector = place.vector if place else self._start(at)
        return TimeImage(self.shots, self.mean, self.traces, self.classes, _strip(at, vector), self.positioned)

    def _start(self, at: Unknowns) -> np.ndarray:
        return stated_start(self.stated, at, prior.start(at, self.shots.water_m_s))

    def _unknowns(self, cells: int) -> Unknowns:
        shots = self.shots
        weights = shots.pulse / (shots.noise**2 + np.median(shots.noise) ** 2 + 1e-60) / shots.band.hz
        return Unknowns(
            cells, int(self.classes.max()) + 1, self.cell_s, float(np.average(shots.band.hz, weights=weights))
        )

    def _place(self, x_m: float, image: TimeImage, last: Place | None) -> Place | None:
        deepest = last.resolved + SETTINGS.margin_cells if last else self.cold_cells
        at = self._unknowns(min(deepest, self.cells))
        if last:
            then_s = image.strata.through(x_m, at.cell_s * np.arange(at.cells + 1), np.array([last.x_m]))[0]
            vector = at.carried(last.at, last.vector, then_s)
            behind = from_behind(at, vector, then_s / last.at.cell_s, last.pooled)
        else:
            vector, behind = self._start(at), None
        seabed_m = self.traces.seabed_depth_m(x_m + self.fresnel_m * np.array([-1, 0, 1]))
        slope = self.positioned * (seabed_m[2] - seabed_m[0]) / (2 * self.fresnel_m)
        midpoint = Midpoint(self.shots, image, x_m, SETTINGS.aperture * self.fresnel_m, float(seabed_m[1]), slope)

        def gather_of(vector: np.ndarray, band_share: float) -> MidpointGather:
            return midpoint.gather(_strip(at, vector), at.cell_s, band_share)

        solution = fit(gather_of, at, vector, self.rig, WARM if last else COLD, behind, self.stated)
        sides = image.strata.through(x_m, np.arange(at.cells + 1) * at.cell_s, x_m + self.fresnel_m * BESIDE)
        beside = np.diff(sides)[[[0, 3], [1, 2]]] / at.cell_s
        return appraised(x_m, solution, self.rig, self.max_layers, beside) if solution else None


def _strip(at: Unknowns, vector: np.ndarray) -> Strip:
    """Smooth enough for rays."""
    edges = np.r_[0 : at.cells : SETTINGS.stratum_cells, at.cells]
    speed_m_s = np.exp(ndimage.gaussian_filter1d(vector[at["speed"]], SETTINGS.stratum_cells / 3, mode="nearest"))
    return Strip(edges * at.cell_s, cell_means(speed_m_s, 1, edges))
