"""Grid search for a family of arrivals, over only those combinations of parameters that move them.

The arrivals' times are linearised, and the uncertainty of the parameters is turned into a few independent directions,
each measured in radians of mismatch. The score ignores the phase common to the family, so it has no local minimum at
every cycle and its grid can be as coarse as the envelope. It is the χ² that the family would explain:

    score = 2·|Σ conj(a)·residual(time)|² / Σ |a|²

The sums are over the pings, hydrophones and arrivals, weighted by the noise.
"""

from copy import copy
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from geoacoustics.dsp.baseband import Baseband
from geoacoustics.dsp.compiling import compiled
from geoacoustics.earth.priors import Model
from geoacoustics.forward import rays
from geoacoustics.forward.rays import Paths
from geoacoustics.inversion.ray_fit.forward import Forward
from geoacoustics.inversion.ray_fit.observed import Observed
from geoacoustics.inversion.search.tuning import GRID

FINE = 4  # traces are sampled this much more finely, so that the nearest sample will do
PHASES = 1024  # entries in the table of one turn of the carrier
_PHASORS = np.exp(2j * np.pi * (np.arange(PHASES) + 0.5) / PHASES).astype(np.complex64)


@dataclass(frozen=True)
class Peak:
    parameters: np.ndarray
    covariance: np.ndarray  # as if the times were now known to a grid step
    ratio: complex  # the data's amplitude over the model's
    chi_square: float  # what explaining the family would gain


@compiled(fastmath=True)
def _gather(
    traces: np.ndarray,
    at: np.ndarray,
    moves: np.ndarray,
    weights: np.ndarray,
    grid: np.ndarray,
    turns: float,
    table: np.ndarray,
) -> np.ndarray:
    """Σ weight·analytic(at + moves·grid) over (trace, arrival), for each column of `grid`."""
    out, where = np.zeros(grid.shape[1], np.complex64), np.empty(grid.shape[1])
    for row in range(len(traces)):
        trace = traces[row]
        for i in range(at.shape[1]):
            if weights[row, i] == 0:
                continue
            for k in range(len(where)):
                where[k] = at[row, i]
            for d in range(len(grid)):
                move, line = moves[row, i, d], grid[d]
                for k in range(len(where)):
                    where[k] += move * line[k]
            for k in range(len(where)):
                if 0 <= where[k] < len(trace) - 1:
                    out[k] += weights[row, i] * trace[int(where[k] + 0.5)] * table[int(where[k] * turns) & (PHASES - 1)]
    return out


@dataclass(frozen=True)
class Directions:
    """Independent changes of the parameters, one sigma each, from the one that the echoes feel least to the most."""

    changes: np.ndarray  # (parameter, direction)
    delays_s: np.ndarray  # (ping, hydrophone, arrival, direction)
    common_s: np.ndarray  # (direction,): the mean of those delays
    radians: np.ndarray  # (direction,): the rms mismatch that each causes

    @classmethod
    def of(cls, frame: Baseband, forward: Forward, covariance: np.ndarray, power: np.ndarray) -> "Directions":
        """`power` weighs each arrival. A common delay moves only the envelope; a differing one, the carrier too."""
        values, vectors = np.linalg.eigh(covariance)
        root = (vectors * np.sqrt(np.maximum(values, 0)))[:, values > 1e-18 * values.max()]
        delays_s = forward.jacobian.time_s.real @ (forward.moves[:, forward.columns] @ root)[:, None]
        flat_s, share = delays_s.reshape(power.size, -1), power.ravel() / power.sum()
        common_s, second = share @ flat_s, flat_s.T * share @ flat_s
        metric = frame.mean_hz**2 * (second - np.outer(common_s, common_s)) + frame.bandwidth_hz**2 / 12 * second
        square, axes = np.linalg.eigh(4 * np.pi**2 * metric)
        return cls(root @ axes, delays_s @ axes, common_s @ axes, np.sqrt(np.maximum(square, 0)))

    def covariance_within(self, step_radians: float) -> np.ndarray:
        """Of the parameters, once the echoes' times are known to a grid step."""
        return (self.changes / (1 + (self.radians / (0.6 * step_radians)) ** 2)) @ self.changes.T


def highest_apart(score: np.ndarray, delay_pulses: np.ndarray, count: int) -> list[int]:
    """Up to `count` points of the highest scores, each on another echo than those before it."""
    score, found = score.copy(), list[int]()
    while len(found) < count and np.isfinite(score.max()):
        found.append(int(score.argmax()))
        score[np.abs(delay_pulses - delay_pulses[found[-1]]) < GRID.peak_pulses] = -np.inf
    return found


class Scanner:
    """Searches one residual, again and again."""

    def __init__(self, observed: Observed, residual: np.ndarray) -> None:
        self.observed, self.residual = observed, residual
        self._traces: dict[int, np.ndarray] = {}

    @property
    def share(self) -> float:
        """About how much of an echo's χ² a scan sees."""
        return GRID.seen_share * min(GRID.max_hydrophones / self.observed.live.shape[1], 1.0)

    def under(self, observed: Observed) -> "Scanner":
        """The same residual, for a model with other layers."""
        other = copy(self)
        other.observed = observed
        return other

    def _filtered(self, hydrophones: np.ndarray) -> np.ndarray:
        """Finely sampled traces (ping · hydrophone, sample), weighted as the fit would weigh them."""
        frame = self.observed.frame
        if (key := hash(hydrophones.tobytes())) not in self._traces:
            band = self.residual[:, hydrophones] * (self.observed.bin_weight * frame.wavelet).astype(np.complex64)
            padded, half = np.zeros((*band.shape[:2], FINE * frame.size), np.complex64), (frame.size + 1) // 2
            padded[..., :half], padded[..., half - frame.size :] = band[..., :half], band[..., half:]
            self._traces[key] = fft.ifft(padded, norm="forward", overwrite_x=True).reshape(-1, padded.shape[-1])
        return self._traces[key]

    def scan(
        self,
        model: Model,
        paths: Paths,
        covariance: np.ndarray,
        *,
        reach: float = GRID.reach_sigmas,
        step: float = GRID.step_radians,
        near: bool = False,
        peaks: int = 1,
    ) -> list[Peak]:
        """The best few peaks within `reach` sigmas of the model. Of a long array only some hydrophones are used:
        those that are `near`, which allow a coarser grid, or else some spread along it."""
        frame, which = self.observed.frame, np.flatnonzero(self.observed.live.any(0))
        if not len(which):
            return []
        which = (which if near else which[:: -(-len(which) // GRID.max_hydrophones)])[: GRID.max_hydrophones]
        observed, traces = self.observed.subarray(which), self._filtered(which)
        model = replace(model, log_sensitivity=model.log_sensitivity[which])
        forward = Forward(observed, model, paths, np.flatnonzero(np.diag(covariance) > 0))
        arrivals = forward.arrivals(model)
        amplitude = arrivals.amplitude * forward.scale(model, arrivals)
        amplitude *= np.exp(2 * np.pi * arrivals.time_s.imag * frame.mean_hz)
        power = np.abs(amplitude) ** 2 * observed.trace_weight[..., None]
        if not power.any():
            return []
        directions = Directions.of(frame, forward, covariance, power)
        used = np.flatnonzero(reach * directions.radians > step)[-GRID.max_directions :]
        grid, rows = _ball(directions.radians[used], reach, step), len(traces)
        moves = np.ascontiguousarray(directions.delays_s[..., used] * FINE * frame.rate_hz)
        total = _gather(
            traces,
            np.ascontiguousarray(FINE * frame.index(arrivals.time_s.real)).reshape(rows, -1),
            moves.reshape(rows, power.shape[2], len(used)),
            (np.conj(amplitude) * observed.trace_weight[..., None]).astype(np.complex64).reshape(rows, -1),
            grid,
            frame.carrier / FINE / (2 * np.pi) * PHASES,
            _PHASORS,
        )
        energy = float(power.sum()) * observed.echo_energy
        gain = 2 * np.abs(total) ** 2 / energy
        # The prior breaks ties only: a strong family's misfit is in model error, not in noise.
        score = gain - np.sum(grid**2, axis=0) * max(1.0, 1e-3 * gain.max())
        narrowed, changes = directions.covariance_within(step), directions.changes[:, used]
        return [
            Peak(model.parameters + changes @ grid[:, best], narrowed, complex(total[best] / energy), float(gain[best]))
            for best in highest_apart(score, directions.common_s[used] @ grid * frame.bandwidth_hz, peaks)
        ]

    def locate(self, model: Model, paths: Paths, covariance: np.ndarray) -> Peak | None:
        """The best peak, then the best of a finer grid round it."""
        coarse = self.scan(model, paths, covariance)
        return self.sharpen(model, paths, coarse[0]) if coarse else None

    def sharpen(self, model: Model, paths: Paths, peak: Peak) -> Peak:
        finer = self.scan(model.changed(peak.parameters), paths, peak.covariance, reach=3, step=GRID.fine_step_radians)
        return Peak(finer[0].parameters, peak.covariance, finer[0].ratio, finer[0].chi_square) if finer else peak


def phase_aligned(model: Model, peak: Peak, observed: Observed, paths: Paths) -> tuple[Model, np.ndarray]:
    """The peak moved to where its phase is the model's too, by the likeliest change of the parameters."""
    columns = np.flatnonzero(np.diag(peak.covariance) > 0)
    delay = np.zeros(len(peak.parameters))
    delay[columns] = rays.derivatives(peak.parameters, observed.layout, paths, columns).time_s.real[0, 0]
    variance = float(delay @ peak.covariance @ delay)
    late_s = -np.angle(peak.ratio) / (2 * np.pi * observed.frame.mean_hz)
    if late_s**2 > GRID.max_phase_sigmas**2 * variance:
        return model.changed(peak.parameters), peak.covariance
    return model.changed(peak.parameters + peak.covariance @ delay * late_s / variance), peak.covariance


def _ball(radians: np.ndarray, reach: float, step: float) -> np.ndarray:
    """Points (direction, point) in sigmas within `reach` of 0, `step` radians apart, or wider if those are too many."""
    if not len(radians):
        return np.zeros((0, 1))
    step *= max(1.0, (np.prod(2 * reach * radians / step + 1) / (2 * GRID.max_candidates)) ** (1 / len(radians)))
    axes = [np.arange(-int(reach * r / step), int(reach * r / step) + 1) * step / r for r in radians]
    grid = np.stack(np.meshgrid(*axes, indexing="ij")).reshape(len(axes), -1)
    return np.ascontiguousarray(grid[:, np.sum(grid**2, axis=0) <= reach**2])
