"""The ground's echo between any two points on the mean sea surface, by Kirchhoff's integral over every boundary.

    G(a, b, ω) = 1/8π Σ ∫ R(θ) (cos α_a + cos α_b) A_a A_b exp(−iω(t_a + t_b)) dl

G is the echo of a line source, with no sea surface. Each A, t and α belongs to the wave from one of the two points,
and θ is half the angle between those waves. It holds the diffractions, but no multiples between the boundaries.
"""

import numpy as np
from scipy import fft

from geoacoustics.dsp.compiling import compiled
from sim_hardware.open_sea.ground import DENSITY, VP, Ground
from sim_hardware.open_sea.ray_fan import ABSORPTION, AMPLITUDE, COSINE, FIELDS, SINE, SPREAD, TIME, illuminate

SAMPLES_A_CYCLE = 6  # of the highest frequency, in the traces that collect the echoes
# |sin α_a + sin α_b| is 0 where the echo is specular. The integral fades out between these, before it aliases.
FULL_APERTURE, NO_APERTURE = 0.7, 1.5
ABSORPTION_STEP_NEPERS = 0.6  # at the highest frequency, between the absorptions whose filters are interpolated
MAX_ABSORPTIONS = 12
SLANT = 1.3  # of the vertical path: the longest whose absorption is told apart
LENGTH, SPEED_RATIO, IMPEDANCE_RATIO = range(3)  # of a piece of boundary; the ratios are below over above


class EchoMatrix:
    """G between `nodes` evenly spaced points, which follow the ship. Node n lies at n·step_m and in slot n % nodes.

    `radians_s` are the first multiples of 2π/period_s, less a constant imaginary part. Speeds hold at `reference_hz`.
    """

    def __init__(
        self,
        ground: Ground,
        step_m: float,
        nodes: int,
        reach: int,
        radians_s: np.ndarray,
        latest_s: float,
        reference_hz: float,
    ) -> None:
        self.ground, self.step_m, self.reach, self.latest_s = ground, step_m, reach, latest_s
        self.values = np.zeros((len(radians_s), nodes, nodes), np.complex64)
        self.held = np.full(nodes, np.iinfo(np.int64).min)
        boundaries = len(ground.media) - 1
        self.waves = np.zeros((nodes, boundaries, FIELDS, 2 * reach + 1), np.float32)
        self.samples = fft.next_fast_len(SAMPLES_A_CYCLE * len(radians_s), real=True)
        self.rate_hz = self.samples * (radians_s[1] - radians_s[0]).real / (2 * np.pi)
        longest_s = 2 * SLANT * ground.absorption_s()
        self.absorption_step_s = max(2 * ABSORPTION_STEP_NEPERS / radians_s[-1].real, longest_s / MAX_ABSORPTIONS)
        self.undamped = np.exp(radians_s[0].imag * np.arange(self.samples) / self.rate_hz).astype(np.float32)
        # Kolsky's constant Q, with the speeds' dispersion; and the droop of sharing an echo between two samples.
        absorption_s = self.absorption_step_s * np.arange(int(longest_s / self.absorption_step_s) + 2)[:, None]
        exponent = 1j * radians_s / np.pi * np.log(1j * radians_s / (2 * np.pi * reference_hz))
        droop = np.sinc(radians_s.real / (2 * np.pi * self.rate_hz)) ** 2
        self.filters = (np.exp(absorption_s * exponent) / droop / (8 * np.pi)).astype(np.complex64)

    def cover(self, first: int) -> np.ndarray:
        """Move to the nodes from `first` on, and give their slots. The values do not depend on where it was."""
        wanted = first + np.arange(len(self.held))
        slots = wanted % len(wanted)
        known = self.held[slots] == wanted
        if known.all():
            return slots
        section = self.ground.section(self.step_m * np.arange(first - self.reach - 1, wanted[-1] + self.reach + 2))
        slope = (section.depth_m[:, 2:] - section.depth_m[:, :-2]) / (2 * self.step_m)
        depth_m, media = section.depth_m[:, 1:-1], section.media[:, 1:-1]
        faster, denser = (media[1:, :, each] / media[:-1, :, each] for each in (VP, DENSITY))
        pieces = np.stack([self.step_m * np.hypot(1, slope), faster, faster * denser], axis=1).astype(np.float32)
        for node in np.flatnonzero(~known):
            under = np.s_[:, node : node + 2 * self.reach + 1]
            illuminate(depth_m[under], slope[under], media[under], self.step_m, self.waves[slots[node]])
            known[node] = True
            others = np.flatnonzero(known)
            self.values[:, slots[node], slots[others]] = self.values[:, slots[others], slots[node]] = self._echoes(
                pieces, slots, np.minimum(node, others), np.maximum(node, others)
            )
        self.held[slots] = wanted
        return slots

    def _echoes(self, pieces: np.ndarray, slots: np.ndarray, astern: np.ndarray, ahead: np.ndarray) -> np.ndarray:
        """As (frequency, pair of nodes)."""
        traces = np.zeros((len(astern), len(self.filters), self.samples), np.complex64)
        scales = np.array([self.rate_hz, 1 / self.absorption_step_s, self.latest_s, self.ground.water_m_s], np.float32)
        _integrate(self.waves, pieces, self.ground.seabed_index, slots, astern, ahead, scales, traces)
        traces *= self.undamped
        return (fft.fft(traces, overwrite_x=True)[..., : len(self.values)] * self.filters).sum(1).T


@compiled(fastmath=True, error_model="numpy")
def _integrate(
    waves: np.ndarray,
    pieces: np.ndarray,
    seabed: int,
    slots: np.ndarray,
    astern: np.ndarray,
    ahead: np.ndarray,
    scales: np.ndarray,
    traces: np.ndarray,
) -> None:
    """Add each piece of boundary to `traces` (pair, absorption, sample), between its two nearest of each."""
    rate_hz, per_absorption_s, latest_s, water_m_s = scales
    width, one = waves.shape[-1], np.float32(1)
    echoes, last_level = np.empty((4, width), np.float32), np.float32(traces.shape[1] - 1.001)
    for pair in range(len(astern)):
        apart, trace = ahead[pair] - astern[pair], traces[pair]
        for boundary in range(seabed, waves.shape[1]):
            a, b = waves[slots[astern[pair]], boundary], waves[slots[ahead[pair]], boundary]
            _weigh(a, b, pieces[boundary], apart, ahead[pair], latest_s, water_m_s, echoes)
            for point in range(width - apart):
                if echoes[0, point] != 0:
                    when, loss = echoes[2, point] * rate_hz, min(echoes[3, point] * per_absorption_s, last_level)
                    sample, level = np.uint32(when), np.uint32(loss)
                    late, lossy = when - np.float32(sample), loss - np.float32(level)
                    for row, share in ((trace[level], one - lossy), (trace[level + 1], lossy)):
                        real, imaginary = share * echoes[0, point], share * echoes[1, point]
                        row[sample] += complex(real * (one - late), imaginary * (one - late))
                        row[sample + 1] += complex(real * late, imaginary * late)


@compiled(fastmath=True, error_model="numpy")
def _weigh(
    a: np.ndarray,
    b: np.ndarray,
    pieces: np.ndarray,
    apart: int,
    first: int,
    latest_s: float,
    water_m_s: float,
    echoes: np.ndarray,
) -> None:
    """The integrand's real and imaginary parts, time and absorption, at each point that both waves reach.

    Across the track a point source's echo widens by ∫v·ds, and not by c²·t as it is later taken to. That is put right.
    """
    zero, half, one, tiny = np.float32(0), np.float32(0.5), np.float32(1), np.float32(1e-12)
    for point in range(max(a.shape[1] - apart, 0)):
        j = np.uint64(point)  # an index that cannot be negative lets the loop vectorise
        i, piece = j + np.uint64(apart), j + np.uint64(first)
        time_s = a[TIME, i] + b[TIME, j]
        inside = (np.float32(NO_APERTURE) - abs(a[SINE, i] + b[SINE, j])) / np.float32(NO_APERTURE - FULL_APERTURE)
        inside = min(max(inside, zero), one) if time_s < latest_s else zero
        weight = inside * inside * (np.float32(3) - inside - inside) * pieces[LENGTH, piece]
        weight *= a[AMPLITUDE, i] * b[AMPLITUDE, j] * (a[COSINE, i] + b[COSINE, j])
        weight *= water_m_s * np.sqrt(time_s / (a[SPREAD, i] + b[SPREAD, j] + tiny))
        cosine2 = max(half * (one + a[COSINE, i] * b[COSINE, j] + a[SINE, i] * b[SINE, j]), tiny)
        below2 = one - pieces[SPEED_RATIO, piece] * pieces[SPEED_RATIO, piece] * (one - cosine2)
        near, far = pieces[IMPEDANCE_RATIO, piece] * np.sqrt(cosine2), np.sqrt(abs(below2))
        total = below2 < zero  # beyond the critical angle
        weight /= near * near + far * far if total else (near + far) * (near + far)
        echoes[0, j] = weight * (near * near - far * far)
        echoes[1, j] = weight * (near + near) * far if total else zero
        echoes[2, j], echoes[3, j] = time_s, a[ABSORPTION, i] + b[ABSORPTION, j]
