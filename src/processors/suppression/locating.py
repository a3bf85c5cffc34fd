"""An echo of the beam, found again as a hyperbola in one ping's own traces."""

from dataclasses import dataclass

import numpy as np

from geoacoustics.dsp.baseband import Baseband
from geoacoustics.dsp.interpolation import analytic_at
from geoacoustics.dsp.peaks import refine
from processors.suppression.events import COLUMNS, FAST, SLOPE, STRENGTH, TILT, VERTICAL, Spread

MOST_STEPS = 60


@dataclass(frozen=True)
class Locator:
    frame: Baseband
    spread: Spread

    def slope_s_m(self, gather: np.ndarray, noise: float, time_s: float, prior_s_m: float, sigma_s_m: float) -> float:
        """The seabed's slope as the array sees it. Along the track, a swell longer than the aperture adds to it."""
        frame, offsets_m = self.frame, self.spread.offsets_m
        if len(offsets_m) < 3 or not sigma_s_m:
            return prior_s_m
        steps = int(np.clip(np.ceil(3 * sigma_s_m * np.ptp(offsets_m) * frame.mean_hz * 4), 3, MOST_STEPS))
        sigmas, times_s = (
            np.linspace(-3, 3, 2 * steps + 1),
            time_s + np.array([[-0.3], [0], [0.3]]) / frame.bandwidth_hz,
        )
        trial = self._hyperbolae(gather, times_s, np.ones(1), prior_s_m + sigma_s_m * sigmas)
        heard = np.abs(trial[:, STRENGTH]).reshape(len(times_s), -1).max(0) / time_s
        likelihood = len(offsets_m) * (heard / max(noise, 0.03 * heard.max(), 1e-30)) ** 2 - sigmas**2 / 2
        return prior_s_m + sigma_s_m * 3 * (refine(likelihood, int(likelihood.argmax())) / steps - 1)

    def locate(self, gather: np.ndarray, time_s: float, slope_s_m: float, water_only: bool) -> tuple[np.ndarray, float]:
        """The hyperbola beside `time_s` that gathers most, and its amplitude on the nearest hydrophone."""
        frame, across_s = self.frame, self.spread.offsets_m / self.spread.water_speed_m_s
        moveout_s = np.hypot(time_s, across_s[-1]) - np.hypot(time_s, across_s[0])
        steps = int(np.clip(np.ceil(moveout_s * frame.mean_hz * 12), 1, MOST_STEPS))
        # Even in the seabed's case a little freedom takes up errors in the rig.
        least, steps = (0.9, steps // 3) if water_only else (0.4, steps)
        shares = np.linspace(1.1, least, max(steps, 2) + 1) if len(across_s) > 2 else np.ones(1)
        times_s = time_s + np.linspace(-0.7, 0.7, 7) / frame.bandwidth_hz
        trial = self._hyperbolae(gather, times_s[:, None], shares, slope_s_m)
        size = np.abs(trial[:, STRENGTH] / (trial[:, VERTICAL] + trial[:, FAST])).reshape(len(times_s), len(shares))
        i, j = divmod(int(size.argmax()), len(shares))
        best_s = np.interp([refine(size[:, j], i)], np.arange(len(times_s)), times_s)
        share = np.interp([refine(size[i], j)], np.arange(len(shares)), shares)
        event = self._hyperbolae(gather, best_s, share, slope_s_m)
        return event, float(np.abs(self.spread.arrivals(event)[1][0, 0]))

    def _hyperbolae(
        self, gather: np.ndarray, time_s: np.ndarray, share: np.ndarray, slope_s_m: np.ndarray | float
    ) -> np.ndarray:
        """Events through `time_s` on the nearest hydrophone with a `share` of water's moveout, fitted in strength."""
        nearest_m, lower_s = self.spread.offsets_m[0], self.spread.source_lower_s
        vertical_s = np.sqrt(np.maximum(time_s**2 - share * (nearest_m / self.spread.water_speed_m_s) ** 2, 1e-12))
        under_s = vertical_s + slope_s_m * nearest_m / 2
        trial = np.ones((*under_s.shape, COLUMNS), complex)
        trial[..., VERTICAL], trial[..., SLOPE], trial[..., FAST] = under_s, slope_s_m, under_s * (1 / share - 1)
        trial[..., TILT] = slope_s_m * (1 - lower_s / np.maximum(vertical_s, 2 * abs(lower_s)))
        trial = trial.reshape(-1, COLUMNS)
        at_s, amplitude = self.spread.arrivals(trial)
        amplitude = amplitude.real
        trial[:, STRENGTH] = (analytic_at(self.frame, gather, at_s) * amplitude).sum(0) / (amplitude**2).sum(0)
        return trial
