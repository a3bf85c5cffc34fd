"""The waveform inversion along a stretch of line: each place starts from the last, carried along the strata."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from geoacoustics.imaging.gathers import Traces
from geoacoustics.imaging.image import TimeImage, image_of
from geoacoustics.imaging.midpoints import Layering, MidpointGather, Shots, accumulate
from geoacoustics.inversion.waveform import prior
from geoacoustics.inversion.waveform.fit import COLD, WARM, Solution, fit
from geoacoustics.inversion.waveform.place import Place, appraised
from geoacoustics.inversion.waveform.rig_errors import RigErrors
from geoacoustics.inversion.waveform.unknowns import Unknowns, cell_means


@dataclass(frozen=True)
class LineSettings:
    pitch: float = 1.3  # between places, in Fresnel radii at the middle of the ground
    aperture: float = 3.0  # half the length over which a gather is accumulated, in the same
    likeness_power: float = 4.0  # of the image's correlation with that at the place, by which a point counts
    max_points: int = 48
    max_cells: int = 320
    stratum_cells: int = 6
    deeper: float = 1.2  # than the last place was resolved, a place is fitted
    min_cells: int = 60


SETTINGS = LineSettings()


class Stretch:
    """The pings of one window, as the `traces` that are migrated and the `shots` that are accumulated."""

    def __init__(self, traces: Traces, shots: Shots, rig: RigErrors, positioned: bool, max_layers: int) -> None:
        self.traces, self.shots, self.rig, self.positioned, self.max_layers = traces, shots, rig, positioned, max_layers
        band, seabed_m = shots.band, float(np.median(traces.seabed_m))
        self.cell_s = 0.5 / band.high_hz
        recorded = (traces.end_s - 2 * seabed_m / shots.water_m_s) / self.cell_s
        self.cells = int(np.clip(recorded, 16, SETTINGS.max_cells))
        self.fresnel_m = float(traces.fresnel_m(seabed_m + self.cells * self.cell_s * shots.water_m_s / 4))
        heard = shots.live.any(0)
        middles_m = np.where(shots.live, shots.middle_x_m, np.nan)[:, heard]
        # Where every offset has a midpoint. A line shorter than half its streamer has no such ground.
        first_m, last_m = np.nanmin(middles_m, 0).max(), np.nanmax(middles_m, 0).min()
        self.covered_m = (first_m, last_m) if first_m < last_m else (first_m, first_m)
        self.classes = len(np.unique(shots.offset_class[heard]))

    def places(
        self, last: Place | None, first_x_m: float, last_x_m: float
    ) -> tuple[TimeImage, list[tuple[Place, Solution]]]:
        """The image, and enough places after the `last` to have the ground between these two."""
        first_m, last_m = np.clip([first_x_m, last_x_m], *self.covered_m)
        pitch_m, found = SETTINGS.pitch * self.fresnel_m, []
        image = self._image(last)
        if last is None:
            if not (
                cold := self._place(float(np.clip((first_m + last_m) / 2, first_m, first_m + 2 * pitch_m)), image, None)
            ):
                return image, []
            last, image = cold[0], self._image(cold[0])
            wanted_m = np.linspace(first_m, last_m, int(np.ceil((last_m - first_m) / pitch_m)) + 1)
        else:
            wanted_m = np.linspace(last.x_m, last_m, max(int(np.ceil((last_m - last.x_m) / pitch_m - 0.2)), 0) + 1)[1:]
        for x_m in wanted_m:
            if solved := self._place(float(x_m), image, last):
                found.append(solved)
                last = solved[0]
        return image, found

    def _image(self, place: Place | None) -> TimeImage:
        at = place.at if place else self._unknowns(self.cells)
        vector = place.vector if place else prior.start(at, self.shots.water_m_s)
        speed_m_s = np.exp(ndimage.gaussian_filter1d(vector[at["speed"]], SETTINGS.stratum_cells / 2, mode="nearest"))
        return image_of(self.traces, self.positioned, np.cumsum(speed_m_s) * at.cell_s / 2, speed_m_s)

    def _unknowns(self, cells: int) -> Unknowns:
        shots = self.shots
        weights = shots.pulse / (shots.noise**2 + np.median(shots.noise) ** 2 + 1e-60) / shots.band.hz
        return Unknowns(cells, self.classes, self.cell_s, float(np.average(shots.band.hz, weights=weights)))

    def _place(self, x_m: float, image: TimeImage, last: Place | None) -> tuple[Place, Solution] | None:
        deepest = SETTINGS.deeper * last.resolved + SETTINGS.min_cells if last else self.cells
        at = self._unknowns(min(int(deepest), self.cells))
        edges = np.r_[0 : at.cells : SETTINGS.stratum_cells, at.cells]
        if last:
            then_s = image.strata.through(x_m, at.cell_s * np.arange(at.cells + 1), np.array([last.x_m]))[0]
            vector = at.carried(last.at, last.vector, then_s)
        else:
            vector = prior.start(at, self.shots.water_m_s)
        points_m, weights = self._aperture(x_m, image, edges * at.cell_s)
        reach_m = np.abs(points_m - x_m).max() + self.shots.offset_m.max() / 2 + self.traces.seabed_m.max() / 2
        along_m = x_m + np.linspace(-reach_m, reach_m, 2 * min(int(reach_m / self.traces.wavelength_m), 100) + 3)
        seabed_m = self.traces.seabed_depth_m(along_m if self.positioned else np.full(len(along_m), x_m))
        strata_s = np.diff(image.strata.through(x_m, edges * at.cell_s, along_m)).T

        def gather_of(vector: np.ndarray, band_share: float) -> MidpointGather:
            speed_m_s = cell_means(np.exp(vector[at["speed"]]), 1, edges)
            depth_m = seabed_m + np.pad(np.cumsum(strata_s * speed_m_s[:, None] / 2, 0), ((1, 0), (0, 0)))
            ground = Layering(along_m, depth_m, np.r_[self.shots.water_m_s, speed_m_s])
            return accumulate(self.shots, ground, x_m, points_m, weights, at.cell_s, band_share)

        solution = fit(gather_of, at, vector, self.rig, WARM if last else COLD)
        return (appraised(x_m, solution, self.rig, self.max_layers), solution) if solution else None

    def _aperture(self, x_m: float, image: TimeImage, strata_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Reflection points, and their weights (point, boundary). Each stratum is pooled as far as it stays alike."""
        half_m = SETTINGS.aperture * self.fresnel_m
        first_m, last_m = np.clip([x_m - half_m, x_m + half_m], *self.covered_m)
        if last_m - first_m < half_m:  # so short a line pools what it has, wherever that lies
            first_m, last_m = (
                max(x_m - half_m, np.min(self.shots.middle_x_m)),
                min(x_m + half_m, np.max(self.shots.middle_x_m)),
            )
        count = int(np.clip((last_m - first_m) / max(self.traces.shot_spacing_m, 1e-9), 1, SETTINGS.max_points)) + 1
        points_m = np.linspace(first_m, last_m, count)
        likeness = image.likeness(x_m, strata_s, points_m)
        return points_m, (1.01 - np.abs(points_m - x_m) / half_m)[:, None] * (likeness**SETTINGS.likeness_power + 1e-3)
