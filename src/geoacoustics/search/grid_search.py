"""Grid search for a family of arrivals, over only those combinations of parameters that move them.

The arrivals' times are linearised, and the uncertainty of the parameters is turned into a few independent directions,
each measured in radians of mismatch. The score ignores the phase common to the family, so it has no local minimum at
every cycle and its grid can be as coarse as the envelope.
"""

from copy import copy
from dataclasses import dataclass, replace

import numba
import numpy as np
from scipy import fft

from geoacoustics.fit.forward import Forward
from geoacoustics.fit.observed import Observed
from geoacoustics.model.priors import Model
from geoacoustics.propagation import rays
from geoacoustics.propagation.rays import Paths

SEEN_CHI_SQUARE = 30  # the best of a scan over noise gains about 18
FINE = 4
PHASES = 1024
STEP_RADIANS = 0.7
MOST_CANDIDATES = 150_000
MOST_HYDROPHONES = 16
_TURNS = np.exp(2j * np.pi * (np.arange(PHASES) + 0.5) / PHASES).astype(np.complex64)


@dataclass(frozen=True)
class Peak:
    parameters: np.ndarray
    covariance: np.ndarray  # as if the times were now known to a grid step
    ratio: complex  # the data's amplitude over the model's
    chi_square: float  # what explaining the family would gain


@numba.njit(cache=True, nogil=True, fastmath=True)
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
            where[:] = at[row, i]
            for d in range(len(grid)):
                move, line = moves[row, i, d], grid[d]
                for k in range(len(where)):
                    where[k] += move * line[k]
            for k in range(len(where)):
                if 0 <= where[k] < len(trace) - 1:
                    out[k] += weights[row, i] * trace[int(where[k] + 0.5)] * table[int(where[k] * turns) & (PHASES - 1)]
    return out


class Scanner:
    """Searches one residual, again and again."""

    def __init__(self, observed: Observed, residual: np.ndarray) -> None:
        self.observed, self.residual = observed, residual
        self._traces: dict[int, np.ndarray] = {}

    @property
    def share(self) -> float:
        """About how much of an echo's χ² a scan sees."""
        return 0.7 * min(MOST_HYDROPHONES / self.observed.live.shape[1], 1.0)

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
        reach: float = 3.5,
        step: float = STEP_RADIANS,
        near: bool = False,
        peaks: int = 1,
    ) -> list[Peak]:
        """The best few peaks within `reach` sigmas of the model. Of a long array only some hydrophones are used:
        those that are `near`, which allow a coarser grid, or else some spread along it."""
        frame, which = self.observed.frame, np.flatnonzero(self.observed.live.any(0))
        if not len(which):
            return []
        which = (which if near else which[:: -(-len(which) // MOST_HYDROPHONES)])[:MOST_HYDROPHONES]
        observed, traces = self.observed.heard_by(which), self._filtered(which)
        model = replace(model, log_sensitivity=model.log_sensitivity[which])
        forward = Forward(observed, model, paths, np.flatnonzero(np.diag(covariance) > 0))
        arrivals = forward.arrivals(model)
        amplitude = arrivals.amplitude * forward.scale(model, arrivals)
        amplitude *= np.exp(2 * np.pi * arrivals.time_s.imag * frame.mean_hz)
        power = np.abs(amplitude) ** 2 * observed.trace_weight[..., None]
        if not power.any():
            return []
        values, vectors = np.linalg.eigh(covariance)
        root = (vectors * np.sqrt(np.maximum(values, 0)))[:, values > 1e-18 * values.max()]
        moves_s = forward.slopes.time_s.real @ (forward.moves[:, forward.columns] @ root)[:, None]
        flat_s, share = moves_s.reshape(power.size, -1), power.ravel() / power.sum()
        common_s = share @ flat_s
        second = flat_s.T * share @ flat_s
        metric = frame.mean_hz**2 * (second - np.outer(common_s, common_s)) + frame.bandwidth_hz**2 / 12 * second
        square, axes = np.linalg.eigh(4 * np.pi**2 * metric)
        radians = np.sqrt(np.maximum(square, 0))
        used = np.flatnonzero(reach * radians > step)[-4:]
        grid = _ball(radians[used], reach, step)

        rows = len(traces)
        total = _gather(
            traces,
            np.ascontiguousarray(FINE * frame.index(arrivals.time_s.real)).reshape(rows, -1),
            np.ascontiguousarray(moves_s @ axes[:, used] * FINE * frame.rate_hz).reshape(
                rows, power.shape[2], len(used)
            ),
            (np.conj(amplitude) * observed.trace_weight[..., None]).astype(np.complex64).reshape(rows, -1),
            grid,
            frame.carrier / FINE / (2 * np.pi) * PHASES,
            _TURNS,
        )
        energy = float(power.sum()) * observed.echo_energy
        gain = 2 * np.abs(total) ** 2 / energy
        # The prior breaks ties only: a strong family's misfit is in model error, not in noise.
        score = gain - np.sum(grid**2, axis=0) * max(1.0, 1e-3 * gain.max())
        directions = root @ axes
        narrowed = (directions / (1 + (radians / (0.6 * step)) ** 2)) @ directions.T
        shift_s = common_s @ axes[:, used] @ grid
        found: list[Peak] = []
        while len(found) < peaks and np.isfinite(score.max()):
            best = int(score.argmax())
            parameters = model.parameters + directions[:, used] @ grid[:, best]
            found.append(Peak(parameters, narrowed, complex(total[best] / energy), float(gain[best])))
            score[np.abs(shift_s - shift_s[best]) < 2 / frame.bandwidth_hz] = -np.inf
        return found

    def locate(self, model: Model, paths: Paths, covariance: np.ndarray) -> Peak | None:
        """The best peak, then the best of a finer grid round it."""
        coarse = self.scan(model, paths, covariance)
        return self.sharpen(model, paths, coarse[0]) if coarse else None

    def sharpen(self, model: Model, paths: Paths, peak: Peak) -> Peak:
        finer = self.scan(model.changed(peak.parameters), paths, peak.covariance, reach=3, step=0.25)
        return Peak(finer[0].parameters, peak.covariance, finer[0].ratio, finer[0].chi_square) if finer else peak


def on_phase(model: Model, peak: Peak, observed: Observed, paths: Paths) -> tuple[Model, np.ndarray]:
    """The peak moved to where its phase is the model's too, by the likeliest change of the parameters."""
    columns = np.flatnonzero(np.diag(peak.covariance) > 0)
    delay = np.zeros(len(peak.parameters))
    delay[columns] = rays.derivatives(peak.parameters, observed.layout, paths, columns).time_s.real[0, 0]
    variance = float(delay @ peak.covariance @ delay)
    late_s = -np.angle(peak.ratio) / (2 * np.pi * observed.frame.mean_hz)
    if late_s**2 > 16 * variance:
        return model.changed(peak.parameters), peak.covariance
    return model.changed(peak.parameters + peak.covariance @ delay * late_s / variance), peak.covariance


def _ball(radians: np.ndarray, reach: float, step: float) -> np.ndarray:
    """Points (direction, point) in sigmas within `reach` of 0, `step` radians apart, or wider if those are too many."""
    if not len(radians):
        return np.zeros((0, 1))
    step *= max(1.0, (np.prod(2 * reach * radians / step + 1) / (2 * MOST_CANDIDATES)) ** (1 / len(radians)))
    axes = [np.arange(-int(reach * r / step), int(reach * r / step) + 1) * step / r for r in radians]
    grid = np.stack(np.meshgrid(*axes, indexing="ij")).reshape(len(axes), -1)
    return np.ascontiguousarray(grid[:, np.sum(grid**2, axis=0) <= reach**2])
